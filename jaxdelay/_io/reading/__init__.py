"""The steps from a file or a table to a lens; `jaxdelay._io.read` runs them."""

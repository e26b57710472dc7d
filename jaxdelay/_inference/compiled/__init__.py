"""A whole blind fit as one pure function, with a limit on every loop."""

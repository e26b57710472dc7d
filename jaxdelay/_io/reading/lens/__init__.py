"""From the measurements of one or more tables to a lens."""

"""Files to a lens, and results to files."""

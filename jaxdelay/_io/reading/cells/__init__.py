"""From a file or a data frame to a table of cells, with what its format declares."""

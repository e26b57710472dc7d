"""The data model: a lens, its data sets and their photometry."""

"""The model as the search uses it: decisions in NumPy, between compiled blocks of the filter."""

"""Chunks of work: on devices, on a Dask cluster, and saved as they finish."""

"""The model for one data set in pure JAX, in either precision, for gradients and samplers."""

"""A Gaussian process for the source and each image's microlensing, in linear time."""

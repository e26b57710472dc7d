"""A Gaussian process for the source and each image's microlensing, in linear time.

`model` says what it is, from `parts`, `priors` and `points`. `filter` solves it, driven by `traced`
inside JAX and by `blocks` from NumPy. `solver` picks the driver that suits its arrays.
"""

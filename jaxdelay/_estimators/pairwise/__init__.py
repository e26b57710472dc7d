"""Methods that compare pairs of points: correlation functions and dispersion spectra."""

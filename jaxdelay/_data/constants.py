"""Constants that several layers share."""

YEAR = 365.25
MONTH = 30.0
# Points less than a minute apart come from one exposure.
SAME_EXPOSURE = 7e-4
# The magnitude of a flux of 1, wherever magnitudes or zero points become fluxes.
ZERO_POINT = 25.0

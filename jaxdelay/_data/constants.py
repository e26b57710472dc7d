"""Constants that several layers share."""

YEAR = 365.25
# Points less than a minute apart come from one exposure.
SAME_EXPOSURE = 7e-4

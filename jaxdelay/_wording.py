"""Delays in words, the same in tables and plots."""

from jaxdelay._inference.formatting import days, lag_in_words

__all__ = ["days", "lag_in_words"]

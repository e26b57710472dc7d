"""The parts of `supernovae.py`."""

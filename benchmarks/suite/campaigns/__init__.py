"""The parts of `campaigns.py`."""

"""Kernel regression: the paper's NWE and NWE++, and NWE-ML."""

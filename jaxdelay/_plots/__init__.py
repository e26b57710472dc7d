"""Figures of what other modules computed."""

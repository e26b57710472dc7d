"""Tests of whether a result can be trusted."""

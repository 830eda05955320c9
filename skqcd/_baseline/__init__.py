"""Fit what is expected of each stream, and check that the baseline can be trusted."""

"""Whether a baseline can be trusted."""

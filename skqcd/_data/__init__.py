"""Turn any container into values, labels, times and phases."""

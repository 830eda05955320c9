"""Window and rolling bounds. Their loops and constants are in `_kernels.learned`."""

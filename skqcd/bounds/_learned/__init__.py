"""Window and rolling bounds. docs/method.md has their formulas."""

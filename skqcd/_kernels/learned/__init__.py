"""The loops of window and rolling bounds. docs/method.md has their formulas."""

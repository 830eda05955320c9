"""The paper's stopping rules, in rules.py, and their thresholds."""

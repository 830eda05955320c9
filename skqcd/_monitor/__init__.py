"""The estimators. Start at fit.py for fitting, and at chunk.py for monitoring."""

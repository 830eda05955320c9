"""The estimators. fit.py tells the story of ``fit``, and chunk.py that of a row."""

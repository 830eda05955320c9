"""Compiled loops over plain arrays. They know no family and no pandas."""

"""One detector for each group of a long table."""

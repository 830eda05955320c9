"""Saved detectors and fleets. docs/file-format.md describes the file."""

"""Saved detectors and fleets. docs/file-format.md has the layout and versions."""

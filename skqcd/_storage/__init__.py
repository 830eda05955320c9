"""Saved detectors and fleets. docs/file-format.md describes the file."""

from skqcd._storage.archive import load, save

__all__ = ["load", "save"]

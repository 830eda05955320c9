"""Saved detectors. docs/file-format.md describes the file."""

from skqcd._storage.archive import load, save

__all__ = ["load", "save"]

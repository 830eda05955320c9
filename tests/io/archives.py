"""What a saved file holds, read without the package."""

import json
import math
import zipfile

import numpy as np


def members(path):
    """The document, with each array in its place; a fleet's lie beside it."""
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}

    def filled(part):
        return files.get(part["value"], part) if part.get("$") == "array" else part

    document = json.loads(files["detector.json"], object_hook=filled)
    return document | {k: v for k, v in files.items() if k.startswith("packed/")}


def contents(path):
    """The document, with each array in its place as an array, even a fleet's."""
    with np.load(path, allow_pickle=False) as archive:
        files = {name: archive[name] for name in archive}
    text = files.pop("detector.json")
    packed = json.loads(text).get("packed", {})

    def filled(part):
        if part.get("$") != "array":
            return part
        member, start, shape = packed.get(part["value"], (part["value"], 0, None))
        array = files[member.removesuffix(".npy")]
        if shape is not None:
            array = array[start : start + math.prod(shape)].reshape(shape)
        return array

    document = json.loads(text, object_hook=filled)
    return {k: v for k, v in document.items() if k not in ("packed", "written_by")}


def lost(new, old, path=()):
    """The paths to what is in ``old``, and not the same in ``new``."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        new, old = dict(enumerate(new)), dict(enumerate(old))
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from lost(new.get(key, ...), value, (*path, key))
    elif isinstance(old, np.ndarray):
        is_alike = isinstance(new, np.ndarray) and new.dtype == old.dtype
        if not (is_alike and np.array_equal(new, old, equal_nan=True)):
            yield path
    elif new != old:
        yield path

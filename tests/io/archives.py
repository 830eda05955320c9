"""What a saved file holds, read without the package."""

import json
import zipfile


def members(path):
    """The document, with each array in its place; a fleet's lie beside it."""
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}

    def filled(part):
        return files.get(part["value"], part) if part.get("$") == "array" else part

    document = json.loads(files["detector.json"], object_hook=filled)
    return document | {k: v for k, v in files.items() if k.startswith("packed/")}

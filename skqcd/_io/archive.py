"""The file: a zip archive of one JSON document and the arrays that it refers to."""

import functools
import io
import json
import math
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from skqcd._fleet.fleet import Fleet
from skqcd._io.detector import describe_detector, rebuild_detector
from skqcd._io.fleet import describe_fleet, rebuild_fleet
from skqcd._io.migration import VERSION
from skqcd._io.values import decode, encode
from skqcd._monitor.base import BaseCUSUM
from skqcd._typing import Array
from skqcd._validation import SAVED_BYTES
from skqcd._version import __version__

FORMAT = "skqcd detector"
_DOCUMENT = "detector.json"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def save(detector: BaseCUSUM | Fleet, path: str | os.PathLike[str]) -> None:
    """Write a detector's parameters, LFLs, running state and alarms to a file.

    A `Fleet` goes into one file, with all its groups. The file holds no pickle, and
    later releases will read it. It replaces ``path`` in one step, so a crash leaves
    either the old file or the new.

    Raises
    ------
    TypeError
        Before anything is written, if the detector holds what the file cannot, such
        as a function or a family of your own. Use pickle for those.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skqcd import KnownBounds, RobustCUSUM
    >>> detector = RobustCUSUM(bounds=KnownBounds(0, 1)).partial_fit([0, 5])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(detector, pathlib.Path(folder, "monitor.skqcd"))
    ...     resumed = load(pathlib.Path(folder, "monitor.skqcd"))
    >>> resumed.partial_fit([5]).alarms_.ilocs.tolist()
    [2]
    """
    arrays: dict[str, Array] = {}
    if isinstance(detector, Fleet):
        body = {"fleet": encode(describe_fleet(detector), arrays, "fleet")}
        body["packed"], arrays = _pack(arrays)
    else:
        body = {"detector": encode(describe_detector(detector), arrays, "detector")}
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    document = json.dumps(header | body, allow_nan=False).encode()
    SAVED_BYTES.check(len(document) + sum(a.nbytes + 256 for a in arrays.values()))
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_DOCUMENT, document)
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, (1, 0), allow_pickle=False)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote. The detector or fleet goes on exactly where it left off.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved detector, or has a newer format.
    """
    with open(path, "rb") as file:
        is_zip = file.read(2) == b"PK"
        try:
            archive = zipfile.ZipFile(file)
        except _DAMAGE as error:
            raise (_damaged(path, error) if is_zip else _foreign(path)) from error
        SAVED_BYTES.check(sum(member.file_size for member in archive.infolist()))
        document = _document(archive, path)
        try:
            return _rebuild(document, lambda name: _array(archive, name))
        except _DAMAGE as error:
            raise _damaged(path, error) from error


def _rebuild(
    document: dict[str, Any], read_array: Callable[[str], Array]
) -> BaseCUSUM | Fleet:
    if "fleet" in document:
        read_array = _unpacker(document["packed"], read_array)
        body = decode(document["fleet"], read_array)
        return rebuild_fleet(body, document["version"])
    body = decode(document["detector"], read_array)
    return rebuild_detector(body, document["version"])


def _document(archive: zipfile.ZipFile, path: object) -> dict[str, Any]:
    if _DOCUMENT not in archive.namelist():
        raise _foreign(path)
    try:
        document = json.loads(archive.read(_DOCUMENT))
    except _DAMAGE as error:
        raise _damaged(path, error) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _foreign(path)
    if document.get("version") not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} has format version {document.get('version')}, from skqcd "
            f"{document.get('written_by')}, but this skqcd ({__version__}) reads only "
            f"up to version {VERSION}. Upgrade skqcd to open a newer file."
        )
    return document


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    # Not np.load, which would allocate whatever size the header claims.
    content = io.BytesIO(archive.read(name))
    np.lib.format.read_magic(content)
    shape, _, dtype = np.lib.format.read_array_header_1_0(content)
    return np.frombuffer(content.read(), dtype).reshape(shape).copy()


def _foreign(path: object) -> ValueError:
    return ValueError(
        f"{path} is not a file from skqcd.save, or it is empty. If it is a pickle, "
        "open it with pickle or joblib."
    )


def _damaged(path: object, error: Exception) -> ValueError:
    return ValueError(
        f"{path} is truncated or damaged ({type(error).__name__}: {error}). Restore it "
        "from a copy, or fit again."
    )


#: By an array's name: the member that holds it, where it starts there, and its shape.
Places = dict[str, list[Any]]


def _pack(arrays: dict[str, Array]) -> tuple[Places, dict[str, Array]]:
    """Join a fleet's arrays into one per dtype, since each zip member costs time."""
    by_dtype: dict[np.dtype, list[str]] = {}
    for name, array in arrays.items():
        by_dtype.setdefault(array.dtype, []).append(name)
    places, members = {}, {}
    for k, names in enumerate(by_dtype.values()):
        member, start = f"packed/{k}.npy", 0
        members[member] = np.concatenate([arrays[name].ravel() for name in names])
        for name in names:
            places[name] = [member, start, arrays[name].shape]
            start += arrays[name].size
    return places, members


def _unpacker(
    places: Places, read_member: Callable[[str], Array]
) -> Callable[[str], Array]:
    read_once = functools.cache(read_member)

    def read_array(name: str) -> Array:
        member, start, shape = places[name]
        return read_once(member)[start : start + math.prod(shape)].reshape(shape).copy()

    return read_array


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a new file, which replaces ``path`` once it is safely on disk."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create its folder first.")
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)

"""The saved file: a zip archive of one JSON document and NumPy arrays. No pickle."""

import json
import math
import os
import stat
import uuid
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gamboost import _limits
from gamboost._errors import DataError, FitError
from gamboost._types import Array
from gamboost.inference.bands.replicates import Replicates
from gamboost.model.fit import Fit
from gamboost.storage.codec import Decoder, Encoder
from gamboost.storage.consistency import check
from gamboost.storage.migrations import MIGRATIONS
from gamboost.storage.schema import VERSION

_DOCUMENT = "gamboost.json"
# The document may be this large, or this many times its packed size: as JSON values it
# takes many times its length, and no real one packs so well.
_DOCUMENT_BYTES, _DOCUMENT_PACKING = 2**24, 300


def write(saved: Fit | Replicates, path: str | os.PathLike[str]) -> None:
    encode = Encoder()
    content = encode(saved)
    header = {"format": "gamboost", "version": VERSION}
    document = json.dumps(header | {"content": content})
    size = len(document) + sum(array.nbytes + 256 for array in encode.arrays)
    if size > _limits.UNPACKED_BYTES:
        raise FitError(
            f"The file would unpack to more than {_limits.UNPACKED_BYTES:,} bytes, "
            "which is the limit. Save with data=False, or pickle the result."
        )
    with (
        _replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_DOCUMENT, document)
        for k, array in enumerate(encode.arrays):
            large = array.nbytes > 2**30
            with archive.open(f"{k}.npy", "w", force_zip64=large) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


@contextmanager
def _replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path`, or of its target, once it is whole."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.is_dir():
        raise IsADirectoryError(
            f"Cannot save to {target}: it is a folder. Add a file name."
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {target}: its folder does not exist.")
    old = target.stat() if target.exists() else None
    if old and not (target.is_file() and os.access(target, os.W_OK)):
        raise PermissionError(
            f"Cannot save to {target}: it is no file that may be changed."
        )
    mode = stat.S_IMODE(old.st_mode) if old else 0o666
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old:
            if hasattr(os, "chown"):
                with suppress(OSError):  # only an administrator may give a file away
                    os.chown(draft, old.st_uid, old.st_gid)
            draft.chmod(mode)  # the umask may have narrowed it
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], context: Mapping[str, Any], family: Any) -> Any:
    """The fit or the replicates in a file."""
    with open(Path(path).expanduser(), "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, str(path), context, family)
        except DataError:
            raise
        except Exception as error:  # damage can make a parser raise anything
            raise DataError(
                f"{path} is not a whole gamboost file ({error}). It may be cut off or "
                "damaged, or come from another program. Copy or save it again."
            ) from None


def _read(
    archive: zipfile.ZipFile, name: str, context: Mapping[str, Any], family: Any
) -> Any:
    members, main = archive.infolist(), archive.getinfo(_DOCUMENT)
    # zipfile unpacks the other methods whole, whatever size a member declares.
    if {m.compress_type for m in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise ValueError("it is packed by another method")
    if sum(member.file_size for member in members) > _limits.UNPACKED_BYTES:
        raise DataError(
            f"{name} unpacks to more than the limit of {_limits.UNPACKED_BYTES:,} "
            "bytes."
        )
    packed = min(main.compress_size, os.path.getsize(archive.filename or name))
    if main.file_size > max(_DOCUMENT_BYTES, _DOCUMENT_PACKING * packed):
        raise ValueError("its description is implausibly long")
    with archive.open(main) as member:
        document = json.loads(member.read(main.file_size + 1))
    if document["format"] != "gamboost":
        raise ValueError("it has another format")
    if document["version"] > VERSION:
        raise DataError(
            f"{name} has format version {document['version']}, from a newer gamboost; "
            f"this one reads up to version {VERSION}. Upgrade gamboost."
        )
    for version in range(document["version"], VERSION):
        document["content"] = MIGRATIONS[version](document["content"])
    # Each array is read once, or the size limit would mean nothing.
    read_member = cache(partial(_read_array, archive))
    decode = Decoder(lambda k: read_member(f"{k}.npy"), context, family)
    loaded = decode(document["content"])
    check(loaded)
    return loaded


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member, warnings.catch_warnings(action="error"):
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"{name} is no array of ours")
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        # The checksum is tested only if the array reaches the end of its member.
        size = member.tell() + math.prod(shape) * dtype.itemsize
        if size != archive.getinfo(name).file_size or not dtype.itemsize:
            raise ValueError(f"{name} has another size than it declares")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)

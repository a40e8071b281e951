"""The saved file: a zip archive of one JSON document and NumPy arrays. No pickle."""

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gamboost import _limits
from gamboost._errors import DataError, FitError
from gamboost._types import Array
from gamboost.fits.fit import Fit
from gamboost.fits.replicates import Replicates
from gamboost.storage.codec import Decoder, Encoder
from gamboost.storage.consistency import check
from gamboost.storage.migrations import MIGRATIONS
from gamboost.storage.schema import VERSION

_DOCUMENT = "gamboost.json"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, TypeError, LookupError)
_DAMAGE += (AttributeError, RuntimeError, MemoryError, OSError)  # type: ignore[assignment]


def write(saved: Fit | Replicates, path: str | os.PathLike[str]) -> None:
    encode = Encoder()
    content = encode(saved)
    document = json.dumps(
        {"format": "gamboost", "version": VERSION, "content": content}
    )
    if (
        len(document) + sum(a.nbytes + 256 for a in encode.arrays)
        > _limits.UNPACKED_BYTES
    ):
        raise FitError(
            f"The file would unpack to more than {_limits.UNPACKED_BYTES:,} bytes, "
            "which is the limit. Save with data=False, or pickle the result."
        )
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(
            f"Cannot save to {target}: it is a folder. Add a file name."
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {target}: its folder does not exist.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "wb") as file:
            with zipfile.ZipFile(
                file, "w", zipfile.ZIP_DEFLATED, compresslevel=1
            ) as archive:
                archive.writestr(_DOCUMENT, document)
                for k, array in enumerate(encode.arrays):
                    with archive.open(
                        f"{k}.npy", "w", force_zip64=array.nbytes > 2**30
                    ) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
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
        except _DAMAGE as error:
            raise DataError(
                f"{path} is not a whole gamboost file ({error}). It may be cut off or "
                "damaged, or come from another program. Copy or save it again."
            ) from None


def _read(
    archive: zipfile.ZipFile, name: str, context: Mapping[str, Any], family: Any
) -> Any:
    if sum(member.file_size for member in archive.infolist()) > _limits.UNPACKED_BYTES:
        raise DataError(
            f"{name} unpacks to more than the limit of {_limits.UNPACKED_BYTES:,} "
            "bytes."
        )
    document = json.loads(archive.read(_DOCUMENT))
    if document["format"] != "gamboost":
        raise ValueError("it has another format")
    if document["version"] > VERSION:
        raise DataError(
            f"{name} has format version {document['version']}, from a newer gamboost; "
            f"this one reads up to version {VERSION}. Upgrade gamboost."
        )
    for version in range(document["version"], VERSION):
        document["content"] = MIGRATIONS[version](document["content"])

    @cache  # once each, or the size limit would mean nothing
    def read_array(number: int) -> Array:
        with archive.open(f"{number}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    loaded = Decoder(read_array, context, family)(document["content"])
    check(loaded)
    return loaded

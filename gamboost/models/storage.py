"""The saved file: a zip archive of one JSON document and NumPy arrays. No pickle."""

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gamboost import _limits
from gamboost._errors import DataError, FitError
from gamboost._types import Array
from gamboost.models.bands import Bands
from gamboost.models.codec import Decoder, Encoder
from gamboost.models.results import Results

VERSION = 1
_DOCUMENT = "gamboost.json"
# For each older version, a function from its document to that of the next version.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, TypeError, LookupError)
_DAMAGE += (AttributeError, RuntimeError, MemoryError, OSError)  # type: ignore[assignment]


def save(saved: Results | Bands, path: str | os.PathLike[str], data: bool) -> None:
    encode = Encoder(with_rows=data)
    content = encode(saved._self_contained())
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


def load(
    path: str | os.PathLike[str],
    context: Mapping[str, Any] | None = None,
    family: Any = None,
) -> Any:
    """Read a model or bands that `save` wrote. No code in the file is ever run.

    Parameters
    ----------
    path : str or path
    context : dict, optional
        The functions of your own that the formula calls, by name.
    family : Family, optional
        Your own family, if the model was fitted with one.

    Returns
    -------
    The result or the bands that were saved.

    Raises
    ------
    DataError
        If the file is cut off, foreign, too large or from a newer gamboost.

    Examples
    --------
    >>> import tempfile
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> res = gb.gamboost("deaths ~ bmono(SO2)", data, mstop=20)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(f"{folder}/model.gamboost")
    ...     gb.load(f"{folder}/model.gamboost").mstop
    20
    """
    with open(Path(path).expanduser(), "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, str(path), context or {}, family)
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
        document = _MIGRATIONS[version](document)
    unread = set(archive.namelist())

    def read_array(number: int) -> Array:
        unread.remove(
            f"{number}.npy"
        )  # once each, or the size limit would mean nothing
        with archive.open(f"{number}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    loaded = Decoder(read_array, context, family)(document["content"])
    _check(loaded.results if isinstance(loaded, Bands) else loaded)
    return loaded


def _check(results: Results) -> None:
    """The compiled code trusts these sizes."""
    path, model = results._path, results.model
    sizes = [term.basis.size for term in model._terms]
    whole = path.sizes.tolist() == sizes and len(path.initial) == sum(sizes)
    whole &= (
        len(path.steps) == path.sizes[path.selected].sum()
        and len(path.risk) == results.mstop + 1
    )
    if data := model._training:
        vectors = [
            *data.columns.values(),
            data.weights,
            *(o for o in data.offsets if o is not None),
        ]
        whole &= all(vector.shape == (len(data.y),) for vector in vectors)
    if not whole:
        raise ValueError("its parts do not fit together")

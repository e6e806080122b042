"""Open GCTA's binary relationship matrix lazily."""

import contextlib
import re

import numpy as np
import xarray as xr

from ..blockwise.graph import Graph
from ..blockwise.tiles import default_tile_size, spans_of
from ..errors import FormatError
from ..kernels.jit import Array
from ..kernels.tiles import mirror_lower
from ..stats import labels
from ..storage.files import StoredFile
from ..storage.location import Location, PathLike, StorageOptions
from ..text.fields import line_error
from ..text.tables import read_lines
from .matrix_file import row_starts

_VALUE_BYTES = 4


def _read_tile(
    source: StoredFile, rows: tuple[int, int], columns: tuple[int, int], dtype: type
) -> Array:
    lines = np.arange(*rows)
    starts = _VALUE_BYTES * (row_starts("triangle", 0, lines) + columns[0])
    lengths = np.minimum(lines + 1, columns[1]) - columns[0]
    data, offsets = source.read_records(starts, starts + _VALUE_BYTES * lengths)
    values = data.view("<f4")
    tile: Array = np.empty((len(lines), columns[1] - columns[0]), dtype)
    for row, offset, length in zip(tile, offsets // _VALUE_BYTES, lengths, strict=True):
        row[:length] = values[offset : offset + length]
    if rows == columns:
        mirror_lower(tile)
    return tile


def _read_ids(location: Location) -> dict[str, Array]:
    lines = read_lines(location)
    has_header = bool(lines) and lines[0].fields[0] in ("#FID", "#IID")
    names = (
        lines[0].names if has_header else ["FID", "IID"][-len(lines[0].fields if lines else "") :]
    )
    rows = []
    for line in lines[has_header:]:
        if len(line.fields) < len(names):
            raise line_error(
                StoredFile.open(location),
                line.number,
                f"expected {len(names)} fields, found {line}",
            )
        rows.append(line.fields[: len(names)])
    if not rows:
        raise FormatError(f"{location} lists no samples.")
    columns = dict(zip(names, np.array(rows, object).T, strict=True))
    ids = {"sample_id": columns["IID"]}
    if "FID" in columns and (columns["FID"] != "0").any():
        ids["sample_family_id"] = columns["FID"]
    return ids


def read_grm(prefix: PathLike, *, storage_options: StorageOptions = None) -> xr.Dataset:
    """Open .grm.bin, .grm.id and, if it exists, .grm.N.bin.

    Parameters
    ----------
    prefix : str or path
        The files' name without its ending; local or an fsspec URL.
    storage_options : dict, optional
        Passed to the fsspec filesystem.

    Returns
    -------
    xarray.Dataset
        Lazy `relationship` and `variant_count`, as `grm` gives them.

    Examples
    --------
    >>> import xarray_plink as xp
    >>> xp.write_grm(xp.grm(xp.open_plink(xp.example_path())), "study")
    >>> xp.read_grm("study").relationship.shape
    (300, 300)
    """
    base = Location.of(prefix, storage_options)
    stem = re.sub(r"\.grm(\.bin|\.N\.bin|\.id)$", "", base.name)
    files: dict[str, tuple[StoredFile, type]] = {
        "relationship": (StoredFile.open(base.renamed(stem + ".grm.bin")), np.float32)
    }
    ids = _read_ids(base.renamed(stem + ".grm.id"))
    with contextlib.suppress(FileNotFoundError):
        files["variant_count"] = StoredFile.open(base.renamed(stem + ".grm.N.bin")), np.int32
    n = len(ids["sample_id"])
    spans, expected = (
        spans_of(0, n, default_tile_size(n)),
        _VALUE_BYTES * (n * (n + 1) // 2),
    )
    graph, variables = Graph([source.identity for source, _ in files.values()]), {}
    for name, (source, dtype) in files.items():
        if source.size != expected:
            raise FormatError(
                f"{source}: the {n} samples in its .grm.id need {expected} bytes, found "
                f"{source.size}."
            )
        for row, rows in enumerate(spans):
            for column, columns in enumerate(spans[: row + 1]):
                tile = graph.add(
                    f"read-{name}", (row, column), _read_tile, source, rows, columns, dtype
                )
                if row != column:
                    graph.add(f"read-{name}", (column, row), np.transpose, tile)
        chunks = [[stop - start for start, stop in spans]] * 2
        variables[name] = ("samples_0", "samples_1"), graph.array(f"read-{name}", chunks, dtype)
    coordinates = {
        f"{name}_{k}": (f"samples_{k}", values) for k in (0, 1) for name, values in ids.items()
    }
    return labels.result(variables, coordinates, {})

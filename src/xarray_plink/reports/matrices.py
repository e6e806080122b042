"""PLINK's and GCTA's files for relationship, kinship and distance matrices."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np
import pyarrow as pa
import xarray as xr

from ..dataset.writing.companions import id_columns
from ..errors import Argument, Message, warn
from ..storage.location import PathLike, StorageOptions
from ..text import columns as text
from .matrix_file import Shape
from .pairwise_files import Matrix, Output, Pairs, PairTable, write_outputs

GRM_FORMATS = ("grm.bin", "grm", "grm.sp", "rel", "rel.bin")
KING_FORMATS = ("king", "king.bin", "kin0")
DISTANCE_FORMATS = ("dist", "dist.bin", "mibs", "mibs.bin")
_SPARSE_THRESHOLD = 0.05  # GCTA's
Compression = Literal["zstd", "gzip"] | None


def _is_symmetric(result: xr.Dataset) -> bool:
    rows, columns = (id_columns(result, suffix) for suffix in ("_0", "_1"))
    return rows == columns and not result.attrs.get("two_cohorts")


def _prepare(
    result: xr.Dataset | xr.DataArray,
    chosen: str | Sequence[str],
    known: Sequence[str],
    shape: str,
    compression: Compression,
) -> tuple[xr.Dataset, list[str]]:
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(promote_attrs=True)
    if not isinstance(result, xr.Dataset) or not {"samples_0", "samples_1"} <= set(result.dims):
        raise TypeError(
            "expected a result on (samples_0, samples_1), from grm(), king() or distance()"
        )
    formats = [name.lstrip(".") for name in ([chosen] if isinstance(chosen, str) else chosen)]
    if not formats or set(formats) - set(known):
        raise ValueError(f"format must be one or more of {known}, found {chosen!r}")
    if shape not in ("triangle", "square"):
        raise ValueError(f"shape must be 'triangle' or 'square', found {shape!r}")
    if shape == "square" and all(name.startswith("grm") for name in formats):
        warn(f".{formats[0]} has no square form, so a triangle is written.")
    if compression and all(name.endswith(".bin") for name in formats):
        warn(f"Only text is compressed, so .{formats[0]} is not.")
    if not all(result.sizes[dim] for dim in ("samples_0", "samples_1")):
        raise ValueError("the selection is empty: it has no samples")
    if formats != ["kin0"] and not _is_symmetric(result):
        raise ValueError(
            "this format needs the same samples on both axes. Save a block of a matrix with "
            ".to_zarr(), or a kinship block with format='kin0'."
        )
    return result, formats


def _threshold_is_for(name: str) -> Message:
    return Message(Argument("threshold"), " applies to ", Argument("format", name), " only")


def _fid_and_iid(result: xr.Dataset) -> bytes:
    return text.lines(id_columns(result, "_0", always_fid=True).values()).to_pybytes()


def _matrix(
    name: str, variable: str, shape: str, triangle: Shape, dtype: str, diagonal: float | None = None
) -> Matrix:
    return Matrix(
        variable,
        "square" if shape == "square" else triangle,
        dtype if name.endswith(".bin") else None,
        diagonal,
    )


def _grm_list_columns(pairs: Pairs) -> list[text.ColumnLike]:
    return [pairs["row"] + 1, pairs["column"] + 1, pairs["variant_count"], pairs["relationship"]]


def _sparse_columns(pairs: Pairs) -> list[text.ColumnLike]:
    return [pairs["row"], pairs["column"], pairs["relationship"]]


def write_grm(
    result: xr.Dataset,
    prefix: PathLike,
    *,
    format: str | Sequence[str] = "grm.bin",
    shape: Literal["triangle", "square"] = "triangle",
    threshold: float = _SPARSE_THRESHOLD,
    compression: Compression = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> None:
    """Compute a `grm` result tile by tile, straight into GCTA's or PLINK's files.

    The matrix is never held in memory, and the files appear only when all are complete.

    Parameters
    ----------
    result : xarray.Dataset
        From `grm` or `read_grm`.
    prefix : str or path
        The files' name without its ending; local or an fsspec URL.
    format : str or list of str
        "grm.bin" (with .grm.N.bin), "grm" (text), "grm.sp" (sparse text), "rel" or "rel.bin"
        (float64). Each comes with its ID file.
    shape : {"triangle", "square"}
        The shape of .rel files.
    threshold : float
        The least value that .grm.sp lists off the diagonal.
    compression : {"zstd", "gzip"}, optional
        Compress the text files, adding .zst or .gz to their names.
    overwrite : bool
        Replace existing files.
    storage_options : dict, optional
        Passed to the fsspec filesystem.

    Examples
    --------
    >>> import numpy as np, xarray_plink as xp
    >>> xp.write_grm(xp.grm(xp.open_plink(xp.example_path())), "study")
    >>> len(np.fromfile("study.grm.bin", np.float32)) == 300 * 301 // 2
    True
    """
    result, formats = _prepare(result, format, GRM_FORMATS, shape, compression)
    if threshold != _SPARSE_THRESHOLD and "grm.sp" not in formats:
        raise ValueError(_threshold_is_for("grm.sp"))
    outputs: dict[str, Output] = {}
    for name in formats:
        if name == "grm.bin":
            outputs[".grm.bin"] = Matrix("relationship", "triangle", "<f4")
            outputs[".grm.N.bin"] = Matrix("variant_count", "triangle", "<f4")
        elif name == "grm":
            outputs[".grm"] = PairTable(
                ("relationship", "variant_count"), "triangle", _grm_list_columns
            )
        elif name == "grm.sp":
            outputs[".grm.sp"] = PairTable(
                ("relationship",), "triangle", _sparse_columns, threshold=threshold
            )
        else:
            outputs[f".{name}"] = _matrix(name, "relationship", shape, "triangle", "<f8")
        is_gcta = name.startswith("grm")
        outputs[f".{name[:3]}.id"] = (
            _fid_and_iid(result) if is_gcta else text.table(id_columns(result, "_0"))
        )
    write_outputs(result, prefix, outputs, compression, overwrite, storage_options)


def _kin0_columns(
    ids: list[dict[str, pa.Array]], counts: bool, pairs: Pairs
) -> list[text.ColumnLike]:
    named = [
        column.take(pairs[axis])
        for side, axis in zip(ids, ("row", "column"), strict=True)
        for column in side.values()
    ]
    with np.errstate(invalid="ignore"):
        shares = [
            pairs[name] if counts else pairs[name] / pairs["variant_count"]
            for name in ("hethet", "ibs0")
        ]
    return [*named, pairs["variant_count"], *shares, pairs["kinship"]]


def write_king(
    result: xr.Dataset,
    prefix: PathLike,
    *,
    format: str | Sequence[str] = "king",
    shape: Literal["triangle", "square"] = "triangle",
    threshold: float | None = None,
    counts: bool = False,
    compression: Compression = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> None:
    """Compute a `king` result tile by tile, straight into PLINK 2's files.

    Parameters
    ----------
    result : xarray.Dataset
        From `king`.
    prefix : str or path
        The files' name without its ending; local or an fsspec URL.
    format : str or list of str
        "king" (text) or "king.bin" (float64), with .king.id; or the table "kin0".
    shape : {"triangle", "square"}
        The shape of .king files. The triangle has no diagonal.
    threshold : float, optional
        The least kinship that .kin0 lists.
    counts : bool
        Write HETHET and IBS0 in .kin0 as counts, not as proportions.
    compression, overwrite, storage_options
        As for `write_grm`.

    Examples
    --------
    >>> import numpy as np, xarray_plink as xp
    >>> kinship = xp.king(xp.open_plink(xp.example_path()))
    >>> xp.write_king(kinship, "study", format="kin0", threshold=0.354)
    >>> float(np.loadtxt("study.kin0", usecols=-1))
    0.5
    """
    result, formats = _prepare(result, format, KING_FORMATS, shape, compression)
    if threshold is not None and "kin0" not in formats:
        raise ValueError(_threshold_is_for("kin0"))
    outputs: dict[str, Output] = {}
    for name in formats:
        if name == "kin0":
            ids = [id_columns(result, suffix) for suffix in ("_0", "_1")]
            names = [f"{column}{k}" for k, side in enumerate(ids, 1) for column in side]
            outputs[".kin0"] = PairTable(
                ("kinship", "variant_count", "hethet", "ibs0"),
                "below" if _is_symmetric(result) else "square",
                partial(_kin0_columns, ids, counts),
                text.header_line([*names, "NSNP", "HETHET", "IBS0", "KINSHIP"]),
                threshold,
            )
        else:
            outputs[f".{name}"] = _matrix(name, "kinship", shape, "below", "<f8", diagonal=0.5)
            outputs[".king.id"] = text.table(id_columns(result, "_0"))
    write_outputs(result, prefix, outputs, compression, overwrite, storage_options)


def write_distance(
    result: xr.Dataset,
    prefix: PathLike,
    *,
    format: str | Sequence[str] = "dist",
    shape: Literal["triangle", "square"] = "triangle",
    compression: Compression = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> None:
    """Compute a `distance` result tile by tile, straight into PLINK 1.9's files.

    Parameters
    ----------
    result : xarray.Dataset
        From `distance`.
    prefix : str or path
        The files' name without its ending; local or an fsspec URL.
    format : str or list of str
        "dist" or "mibs" (identity by state) as text, or "dist.bin" or "mibs.bin" as float64.
        Each comes with its ID file.
    shape : {"triangle", "square"}
        The triangle has no diagonal, except in a text .mibs, as in PLINK.
    compression, overwrite, storage_options
        As for `write_grm`.

    Examples
    --------
    >>> import numpy as np, xarray_plink as xp
    >>> distances = xp.distance(xp.open_plink(xp.example_path()))
    >>> xp.write_distance(distances, "study", format="mibs", shape="square")
    >>> np.loadtxt("study.mibs").shape
    (300, 300)
    """
    result, formats = _prepare(result, format, DISTANCE_FORMATS, shape, compression)
    outputs: dict[str, Output] = {}
    for name in formats:
        variable, diagonal = ("ibs", 1.0) if name.startswith("mibs") else ("distance", 0.0)
        outputs[f".{name}"] = _matrix(
            name, variable, shape, "triangle" if name == "mibs" else "below", "<f8", diagonal
        )
        outputs[f".{name[:4]}.id"] = _fid_and_iid(result)
    write_outputs(result, prefix, outputs, compression, overwrite, storage_options)

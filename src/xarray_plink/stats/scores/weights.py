"""Match a table of score weights to a Dataset's variants and alleles."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ...dataset import metadata
from ...dataset.selecting import match_variant_ids
from ...errors import NotFoundError, some_of, warn
from ...kernels.jit import Array
from ...storage.location import PathLike
from ...text.tables import read_table
from .. import inputs

WeightsLike: TypeAlias = PathLike | dict[str, ArrayLike] | inputs.Values

_ID_NAMES = ("variant_id", "id", "snp", "rsid", "snpid")
_EFFECT_NAMES = ("effect_allele", "a1", "allele", "ea")
_OTHER_NAMES = ("other_allele", "a2", "oa")
_ANNOTATIONS = (
    "chr",
    "chrom",
    "chr_name",
    "contig",
    "pos",
    "bp",
    "position",
    "chr_position",
    "ref",
    "alt",
)
_COMPLEMENTS = {"A": "T", "C": "G", "G": "C", "T": "A"}


@dataclass(frozen=True)
class Weights:
    """A row for each weighted allele, in variant order."""

    variant: Array
    allele: Array  # -1 for all ALT alleles together
    values: Array
    names: list[str]
    report: dict[str, int]


def _find(table: pd.DataFrame, names: Sequence[str]) -> Any:
    by_name = {str(column).lower().lstrip("#"): column for column in table.columns}
    return next((by_name[name] for name in names if name in by_name), None)


def _numbers(table: pd.DataFrame, columns: list[Any]) -> Array:
    if not columns:
        raise ValueError(
            f"weights has no column of weights; its columns are {some_of(list(table.columns))}"
        )
    values = np.column_stack(
        [pd.to_numeric(table[column], errors="coerce") for column in columns]
    ).astype(np.float64)
    for row, k in np.argwhere(~np.isfinite(values))[:1]:
        raise ValueError(
            f"expected a finite weight in column {columns[k]!r}, found "
            f"{table[columns[k]].iloc[row]!r} in row "
            f"{row + 1}. Use 0 for no weight, and columns=[...] to leave out other columns."
        )
    return values


def _from_table(
    ds: xr.Dataset, table: pd.DataFrame, columns: Sequence[str] | None, usable: Array
) -> Weights:
    if not pd.api.types.is_integer_dtype(table.index) and _find(table, _ID_NAMES) is None:
        table = table.reset_index()
    if len(table.columns) < 3:
        raise ValueError(
            "weights needs a column of variant IDs, one of effect alleles, and the weights"
        )
    id_column, effect_column, other_column = (
        _find(table, names) for names in (_ID_NAMES, _EFFECT_NAMES, _OTHER_NAMES)
    )
    id_column = table.columns[0] if id_column is None else id_column
    if effect_column is None:
        effect_column = table.columns[1]
        if effect_column in (_find(table, ["ref"]), other_column):
            raise ValueError(
                f"weights has no effect_allele column, and its second is {effect_column!r}. "
                "Rename the column of the alleles that the weights are for to effect_allele."
            )
    if unknown := [column for column in columns or () if column not in table.columns]:
        raise NotFoundError(
            f"weights has no column {unknown[0]!r}; it has {some_of(list(table.columns), 12)}"
        )
    taken = (id_column, effect_column, other_column)
    rest = [
        c
        for c in table.columns
        if c not in taken and str(c).lower().lstrip("#") not in _ANNOTATIONS
    ]
    chosen = list(columns) if columns else ["effect_weight"] if "effect_weight" in rest else rest
    values = _numbers(table, chosen)
    ids, effects = (
        table[column].astype(str).to_numpy(object) for column in (id_column, effect_column)
    )
    if (
        repeated := pd.DataFrame({"id": ids, "allele": effects}).duplicated().to_numpy()
        & (ids != ".")
    ).any():
        k = repeated.argmax()
        raise ValueError(f"weights lists allele {effects[k]} of {ids[k]} more than once")

    codes, distinct = pd.factorize(ids)
    places = match_variant_ids(ds, pd.Index(distinct, dtype=object))
    variants = np.flatnonzero((places >= 0) & usable)
    found = pd.DataFrame({"code": places[variants], "candidate": np.arange(len(variants))})
    pairs = pd.DataFrame({"code": codes, "row": np.arange(len(ids))})[ids != "."].merge(
        found, on="code"
    )
    rows, candidates = pairs["row"].to_numpy(), pairs["candidate"].to_numpy()
    alleles = metadata.alleles(ds, variants)[candidates]
    is_effect = alleles == effects[rows, None]
    fits = is_effect.any(axis=1)
    if other_column is not None:
        others = table[other_column].to_numpy(object)[rows]
        fits &= pd.isna(others) | (alleles == others[:, None]).any(axis=1)
    n_fits = np.bincount(rows[fits], minlength=len(ids))
    used = np.flatnonzero(fits & (n_fits[rows] == 1))
    used = used[np.argsort(candidates[used], kind="stable")]
    complements = pd.Series(effects[rows[used]]).map(_COMPLEMENTS).to_numpy(object)
    report = {
        "n_matched": len(used),
        "n_unmatched": int((n_fits == 0).sum()),
        "n_ambiguous": int((n_fits > 1).sum()),
        "n_palindromic": int((alleles[used] == complements[:, None]).any(axis=1).sum()),
    }
    if not len(used):
        raise ValueError(
            f"none of the {len(ids)} weights matches one variant by ID and effect allele"
        )
    if len(used) < len(ids):
        warn(
            f"{report['n_unmatched']} weights match no variant by ID and allele, and "
            f"{report['n_ambiguous']} "
            f"match several. The other {len(used)} are used."
        )
    return Weights(
        variants[candidates[used]],
        is_effect[used].argmax(axis=1),
        values[rows[used]],
        list(map(str, chosen)),
        report,
    )


def match_weights(
    ds: xr.Dataset, weights: WeightsLike, columns: Sequence[str] | None, usable: Array
) -> Weights:
    if isinstance(weights, str | os.PathLike):
        weights = read_table(weights)
    if isinstance(weights, dict):
        weights = pd.DataFrame(weights)
    if isinstance(weights, pd.DataFrame):
        return _from_table(ds, weights, [columns] if isinstance(columns, str) else columns, usable)
    values = np.asarray(inputs.per_variant(ds, weights, "weights", n_dims=(1, 2))).reshape(
        len(usable), -1
    )
    names = [f"SCORE{k + 1}" for k in range(values.shape[1])]
    rows = np.flatnonzero(usable)
    values = _numbers(pd.DataFrame(values[rows], columns=names), names)
    report = {"n_matched": len(rows), "n_unmatched": len(usable) - len(rows), "n_ambiguous": 0}
    return Weights(rows, np.full(len(rows), -1), values, names, report)

"""Linkage disequilibrium within a window: pairs, pruning and scores."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from ..backend import metadata
from ..backend.selection import with_variant_ids
from ..blockwise.bands import Band, Span, VariantPanels
from ..blockwise.graph import Ref
from ..blockwise.panels import Panel
from ..blockwise.tiles import spans_of
from ..kernels import correlation
from ..kernels.jit import Array
from . import inputs, labels, ld_correlators
from .windows import Window

Pairs = tuple[Array, Array, Array]  # two kept variants, and r
Partial = tuple[int, Array]  # values for the kept variants from some first one on
# A pair that is exactly at a threshold must not fall to either side by rounding.
_TIE = 1e-13


class _Windowed:
    """The graph's start, and the way back from kept variants to all of the Dataset's."""

    def __init__(
        self, ds: xr.Dataset, window: Window, dosage: bool | None, nonfounders: bool, *identity: Any
    ) -> None:
        keep, attrs = inputs.placed_variants(ds)
        self.ds, self.kept, self.ends = ds, np.flatnonzero(keep), window.ends(ds, keep)
        genotypes = inputs.genotypes_of(ds, keep, dosage=dosage, by_allele=True)
        founders = inputs.founders(ds, nonfounders=nonfounders)
        self.panels = VariantPanels(
            genotypes, ld_correlators.prepare, founders, self.ends, identity
        )
        self.graph = self.panels.graph
        self.attrs = window.limits | {"dosage": int(genotypes.dosages is not None)} | attrs

    def add(self, name: str, index: Any, function: Any, band: Band, *args: Any) -> Ref:
        return self.panels.add(name, index, function, band.rows, band.columns, band, *args)

    def places(self, span: Span, offset: int) -> slice | Array:
        """Where a span of kept variants is in the Dataset, counting from `offset`."""
        rows = self.kept[slice(*span)] - offset
        return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows

    def on_variants(
        self, name: str, pieces: list[tuple[Span, list[Ref]]], blank: Any, attrs: inputs.Attrs
    ) -> xr.Dataset:
        """Sum each segment's partial results into one variable on all variants."""
        edges = [0, *(int(self.kept[span[0]]) for span, _ in pieces[1:]), self.ds.sizes["variants"]]
        for k, (span, partials) in enumerate(pieces):
            self.graph.add(
                name,
                k,
                _total,
                partials,
                span,
                self.places(span, edges[k]),
                edges[k + 1] - edges[k],
                blank,
            )
        array = self.graph.array(name, [np.diff(edges).tolist()], type(blank))
        return labels.result(
            {name: ("variants", array)}, labels.variant_labels(self.ds), attrs | self.attrs
        )


def _total(
    partials: list[list[Partial]], span: Span, places: Any, length: int, blank: Any
) -> Array:
    total = np.zeros(span[1] - span[0], type(blank))
    for first, values in (partial for group in partials for partial in group):
        start, stop = max(first, span[0]), min(first + len(values), span[1])
        if start < stop:
            total[start - span[0] : stop - span[0]] += values[start - first : stop - first]
    out = np.full(length, blank)
    out[places] = total
    return out


def _require_r2(name: str, value: float) -> None:
    if not 0 <= value <= 1:
        raise ValueError(f"{name} must be from 0 to 1, found {value}")


def _find_pairs(left: Panel, right: Panel, band: Band, min_r2: float, leads: Array | None) -> Pairs:
    found = [
        correlation.collect_pairs(r, batch, min_r2 * (1 - _TIE))
        for batch, r, _ in ld_correlators.batches(
            left, right, *band.limits(), left.by_variant["varies"]
        )
    ]
    nothing = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    i, j, r = map(np.concatenate, zip(nothing, *found, strict=True))
    i, j = i + band.rows[0], j + band.columns[0]
    if leads is None:
        return i, j, r
    is_new = (j > i) | ~np.isin(j, leads)  # a pair of two leads belongs to the first
    return np.minimum(i, j)[is_new], np.maximum(i, j)[is_new], r[is_new]


def _strings(values: Array, rows: Array) -> Any:
    return pd.arrays.ArrowStringArray(pa.array(values, pa.large_string()).take(rows))


def _pair_table(
    parts: list[Pairs], first: int, places: Any, names: dict[str, xr.Variable], contigs: Array
) -> pd.DataFrame:
    i, j, r = map(np.concatenate, zip(*parts, strict=True))
    if len(parts) > 1:
        order = np.lexsort((j, i))
        i, j, r = i[order], j[order], r[order]
    i, j = i - first, j - first
    rows = np.arange(places.start, places.stop) if isinstance(places, slice) else places
    ids, contig, position = (
        names[f"variant_{name}"].values for name in ("id", "contig", "position")
    )
    columns = {
        "i": rows[i],
        "j": rows[j],
        "variant_id_i": _strings(ids, i),
        "variant_id_j": _strings(ids, j),
        "contig": _strings(contigs, contig[i]),
        "position_i": position[i],
        "position_j": position[j],
        "r": r,
        "r2": r * r,
    }
    return pd.DataFrame(columns, copy=False)


def _lead_bands(windowed: _Windowed, leads: Array) -> list[list[Band]]:
    groups = []
    for lead in leads.tolist():
        start, stop = int(np.searchsorted(windowed.ends, lead, "right")), int(windowed.ends[lead])
        columns = spans_of(start, stop, 4 * windowed.panels.most_rows)
        groups.append(
            [Band((lead, lead + 1), span, np.array([stop - lead]), True) for span in columns]
        )
    return groups


def ld_pairs(
    ds: xr.Dataset,
    window_kb: float | None = None,
    window_variants: int | None = None,
    window_cm: float | None = None,
    min_r2: float = 0.2,
    *,
    lead_variants: str | Iterable[str] | None = None,
    dosage: bool | None = None,
    nonfounders: bool = False,
) -> Any:
    """The pairs of nearby variants with `r**2 >= min_r2`, as `plink1.9 --r2`.

    `r`, and the variables read, are those of `ld_matrix`. A pair is on one contig and meets every
    window that is given; with none, the window is 1,000 kb. Variants must be sorted.

    Parameters
    ----------
    ds : xarray.Dataset
        Genotypes.
    window_kb, window_cm : float, optional
        The greatest distance between the two variants.
    window_variants : int, optional
        The window's length in variants, both ends included: `j - i < window_variants`.
    min_r2 : float
        The threshold. Pairs whose `r` is NaN are never listed.
    lead_variants : list of str, optional
        List only the pairs that include a variant with one of these IDs. Only their windows
        are read.
    dosage : bool, optional
        Use `call_dosage`. By default, if the `has_dosage` attribute says there are dosages.
    nonfounders : bool
        Use all samples.

    Returns
    -------
    dask.dataframe.DataFrame
        `i` and `j` (indices into `ds`, `i < j`), `variant_id_i`, `variant_id_j`, `contig`,
        `position_i`, `position_j`, `r` and `r2`.

    Examples
    --------
    >>> import xarray_plink as xp
    >>> pairs = xp.ld_pairs(xp.open_plink(xp.example_path()), window_kb=100, min_r2=0.8).compute()
    >>> bool((pairs.r2 >= 0.8).all())
    True
    """
    _require_r2("min_r2", min_r2)
    inputs.require_calls(ds)
    is_lead = None if lead_variants is None else with_variant_ids(ds, lead_variants, "raise")
    names = labels.variant_labels(ds)
    codes, contig_names = metadata.contigs(ds)
    names["variant_contig"] = xr.Variable("variants", codes)
    contigs = np.array(contig_names, object)
    for name, blank in [("variant_id", "."), ("variant_position", 0)]:
        absent = "variants", np.full(ds.sizes["variants"], blank) if name not in names else None
        label = xr.as_variable(names.get(name, absent))
        names[name] = label.compute() if label.chunks else label
    window = Window(window_kb, window_variants, window_cm)
    windowed = _Windowed(ds, window, dosage, nonfounders, min_r2, is_lead, names, contigs)
    leads = None if is_lead is None else np.flatnonzero(is_lead[windowed.kept])
    groups = windowed.panels.bands(windowed.ends) if leads is None else _lead_bands(windowed, leads)
    if not groups:
        raise ValueError("lead_variants has no variant with a position")

    shared_contigs = windowed.graph.constant("contig-ids", contigs)
    partitions = []
    for k, bands in enumerate(groups):
        parts = [
            windowed.add("ld-tile", (k, m), _find_pairs, band, min_r2, leads)
            for m, band in enumerate(bands)
        ]
        span = bands[0].columns[0], bands[-1].columns[1]
        places = windowed.places(span, 0)
        nearby = {name: label[places] for name, label in names.items()}
        partitions.append(
            windowed.graph.add(
                "ld-pairs", k, _pair_table, parts, span[0], places, nearby, shared_contigs
            )
        )
    nothing = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    meta = _pair_table(
        [nothing], 0, slice(0, 0), {name: label[:0] for name, label in names.items()}, contigs
    )
    return windowed.graph.frame("ld-pairs", partitions, meta)


def _prune_tile(
    left: Panel, right: Panel, band: Band, limit: float, earlier: list[Partial] | None
) -> list[Partial]:
    first, (before, flags) = band.rows[0], (earlier or [(band.rows[0], np.ones(0, bool))])[0]
    flags = flags[first - before :]
    kept = np.ones(max(band.columns[1] - first, len(flags)), bool)
    kept[: len(flags)] = flags
    sides = kept[: band.rows[1] - first], kept[band.columns[0] - first : band.columns[1] - first]
    for side, panel in zip(sides, (left, right), strict=True):
        side &= panel.by_variant["varies"]
    ld_correlators.prune(left, right, *band.limits(), limit * (1 + _TIE), sides)
    return [(first, kept)]


def ld_prune(
    ds: xr.Dataset,
    window_kb: float | None = None,
    window_variants: int | None = None,
    r2: float = 0.2,
    *,
    window_cm: float | None = None,
    dosage: bool | None = False,
    nonfounders: bool = False,
) -> xr.Dataset:
    """Variants of which no two in a window are above `r2`, as `plink2 --indep-pairwise`.

    Pairs are taken in order along each contig. Of a pair above the threshold, the variant with
    the lower MAF is dropped, or the later one in a tie. As in PLINK, variants that do not vary
    are dropped too. The result does not depend on chunks or workers. `r`, the windows and the
    variables read are those of `ld_pairs`.

    Parameters
    ----------
    ds : xarray.Dataset
        Genotypes.
    window_kb, window_variants, window_cm : optional
        The window; 1,000 kb if none is given.
    r2 : float
        The highest squared correlation to allow.
    dosage : bool, optional
        Use `call_dosage`. PLINK prunes on hard calls.
    nonfounders : bool
        Use all samples.

    Returns
    -------
    xarray.Dataset
        Lazy `keep` on variants.

    Examples
    --------
    >>> import xarray_plink as xp
    >>> ds = xp.open_plink(xp.example_path())
    >>> pruned = ds.isel(variants=xp.ld_prune(ds, window_kb=200).keep.compute())
    >>> len(xp.ld_pairs(pruned, window_kb=200, min_r2=0.2001).compute())
    0
    """
    _require_r2("r2", r2)
    windowed = _Windowed(
        ds, Window(window_kb, window_variants, window_cm), dosage, nonfounders, "prune", r2
    )
    pieces, state, reached = [], None, 0
    for k, bands in enumerate(windowed.panels.bands(windowed.ends)):
        if reached <= bands[0].rows[0]:
            state = None
        for m, band in enumerate(bands):
            state = windowed.add("ld-prune", (k, m), _prune_tile, band, r2, state)
        assert state
        pieces.append((bands[0].rows, [state]))
        reached = bands[-1].columns[1]
    return windowed.on_variants("keep", pieces, False, {"r2": r2})


def _score_tile(left: Panel, right: Panel, band: Band) -> list[Partial]:
    varies = left.by_variant["varies"]
    own = np.where(varies, float(band.rows[0] == band.columns[0]), np.nan)
    others = np.zeros(len(right.planes))
    for batch, r, shared in ld_correlators.batches(left, right, *band.limits(), varies):
        correlation.add_scores(r, shared, batch, own, others)
    return [(band.rows[0], own), (band.columns[0], others)]


def ld_score(
    ds: xr.Dataset,
    window_kb: float | None = None,
    window_cm: float | None = None,
    *,
    window_variants: int | None = None,
    dosage: bool | None = None,
    nonfounders: bool = False,
) -> xr.Dataset:
    """The LD score of each variant.

    1 for the variant itself, plus `r**2 - (1 - r**2) / (n - 2)` for each other variant in its
    window on either side, where `n` samples are called at both. Pairs with no `r` add nothing.
    `r`, the windows and the variables read are those of `ld_pairs`.

    Parameters
    ----------
    ds : xarray.Dataset
        Genotypes.
    window_kb, window_cm, window_variants : optional
        The window; 1,000 kb if none is given.
    dosage : bool, optional
        Use `call_dosage`. By default, if the `has_dosage` attribute says there are dosages.
    nonfounders : bool
        Use all samples.

    Returns
    -------
    xarray.Dataset
        Lazy `ld_score` on variants; NaN for a variant that does not vary.

    Examples
    --------
    >>> import xarray_plink as xp
    >>> scores = xp.ld_score(xp.open_plink(xp.example_path()), window_cm=1).ld_score
    >>> bool(scores.mean() > 1)
    True
    """
    windowed = _Windowed(
        ds, Window(window_kb, window_variants, window_cm), dosage, nonfounders, "score"
    )
    segments = windowed.panels.bands(windowed.ends)
    firsts = [bands[0].rows[0] for bands in segments]
    partials = defaultdict(list)
    for k, bands in enumerate(segments):
        for m, band in enumerate(bands):
            tile = windowed.add("ld-tile", (k, m), _score_tile, band)
            low, high = np.searchsorted(firsts, [band.columns[0], band.columns[1] - 1], "right")
            for touched in {k, *range(low - 1, high)}:
                partials[touched].append(tile)
    pieces = [(bands[0].rows, partials[k]) for k, bands in enumerate(segments)]
    return windowed.on_variants("ld_score", pieces, np.nan, {})

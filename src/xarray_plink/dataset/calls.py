"""The calls of any Dataset with the standard names, as Dask arrays of whole sample rows.

`call_alt_count`, `call_genotype` and `call_genotype_mask` describe the same calls. While they are
as opened, and selected alike, the cheapest is read. One that has been edited, or may have been, is
always read: a call is missing if any of them says so, and different values are an error.
"""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..errors import warn
from ..kernels.genotypes import PADDING, as_diploid, as_integers, count_alleles
from ..kernels.jit import Array
from .alignment import are_aligned
from .arrays import CallArray
from .chunking import variants_per_chunk
from .metadata import require_one_meaning
from .names import CALL_DIMS, CALL_VARIABLES, HARD_CALLS
from .provenance import origin, stored_arrays, whole_stored_array

_COUNT, _GENOTYPE, _MASK = HARD_CALLS


def require_dataset(ds: Any) -> None:
    if not isinstance(ds, xr.Dataset):
        raise TypeError(f"expected an xarray Dataset of genotypes, found {type(ds).__name__}")
    if absent := [dim for dim in CALL_DIMS[:2] if dim not in ds.dims]:
        raise ValueError(
            f"the Dataset has no {absent[0]!r} dimension. To keep one when selecting, index with "
            f"a list: ds.isel({absent[0]}=[0])."
        )


def _masked_genotypes(genotypes: Array, mask: Array | None) -> Array:
    if mask is not None:
        genotypes = np.where((mask != 0) & (genotypes != PADDING), -1, genotypes)
    return as_diploid(genotypes)


def _agreed_counts(counts: Array, other: Array) -> Array:
    is_missing = (counts < 0) | (other < 0)
    if ((counts != other) & ~is_missing).any():
        raise ValueError(
            "call_alt_count and call_genotype disagree about some calls. If you edited one, "
            "drop the other with ds.drop_vars(...)."
        )
    return np.where(is_missing, np.int8(-1), counts)


def _merge_counts(counts: Array | None, genotypes: Array | None, mask: Array | None) -> Array:
    if counts is not None:
        counts = as_integers(counts, _COUNT, np.int8)
    if genotypes is not None:
        derived = count_alleles(_masked_genotypes(genotypes, mask))
        return derived if counts is None else _agreed_counts(counts, derived)
    assert counts is not None
    return counts if mask is None else np.where((mask != 0).any(axis=2), np.int8(-1), counts)


def _merge_genotypes(counts: Array | None, genotypes: Array, mask: Array | None) -> Array:
    diploid = _masked_genotypes(genotypes, mask)
    if counts is not None:
        counts = as_integers(counts, _COUNT, np.int8)
        diploid[_agreed_counts(counts, count_alleles(diploid)) < 0] = -1
    return diploid


def _genotypes_of_counts(counts: Array) -> Array:
    return np.stack([counts >> 1, np.minimum(counts, 1)], axis=-1).clip(-1)


def _has_fractions(dosages: xr.DataArray) -> bool:
    """Whether dosages in memory are seen to differ from hard calls. Lazy ones are not read."""
    values = dosages.variable._data
    if not isinstance(values, np.ndarray) or not values.size:
        return False
    pieces = np.array_split(values, -(-values.size // (1 << 20)))
    return any((np.abs(piece - np.rint(piece)) > 0).any() for piece in pieces)


class Calls:
    def __init__(self, ds: xr.Dataset) -> None:
        require_dataset(ds)
        self._ds = ds
        self._hard = [name for name in HARD_CALLS if self.has(name)]
        self.has_hard_calls = _COUNT in self._hard or _GENOTYPE in self._hard
        if not self.has_hard_calls and not self.has("call_dosage"):
            raise ValueError(
                "expected call_genotype on (variants, samples, ploidy), or call_alt_count or "
                "call_dosage on (variants, samples); the Dataset has none of them"
            )
        if ds.sizes.get("ploidy", 2) not in (1, 2):
            raise ValueError(
                f"expected haploid or diploid calls, found ploidy {ds.sizes['ploidy']}"
            )
        require_one_meaning(ds)
        self._edited = [name for name in self._hard if origin(ds, name) is None]
        intact = [name for name in self._hard if name not in self._edited]
        self._unproved = self._edited if are_aligned(ds, intact) else self._hard
        self.variant_chunks = self._choose_chunks()

    def has(self, name: str) -> bool:
        dims = CALL_DIMS[: 2 + CALL_VARIABLES[name].is_per_haplotype]
        return name in self._ds.variables and set(self._ds.variables[name].dims) == set(dims)

    def _choose_chunks(self) -> tuple[int, ...]:
        """The Dataset's own variant chunks, with any that is too large split."""
        usual, total = variants_per_chunk(self._ds.sizes["samples"]), self._ds.sizes["variants"]
        first = self._ds.variables[next(filter(self.has, (_COUNT, _GENOTYPE, "call_dosage")))]
        chunks: list[int] = []
        for length in first.chunksizes["variants"] if first.chunks else [total]:
            if length <= 4 * usual and first.chunks:
                chunks.append(length)
            else:
                chunks += [min(usual, length - start) for start in range(0, length, usual)]
        return tuple(chunks) or (0,)

    def array(self, name: str) -> da.Array:
        """A call variable as it is, in the shared chunks."""
        variable = self._ds.variables[name].transpose(*CALL_DIMS, missing_dims="ignore")
        chunks = (self.variant_chunks, *((size,) for size in variable.shape[1:]))
        if variable.chunks is None:
            return variable.chunk(dict(zip(variable.dims, chunks, strict=True))).data
        return variable.data.rechunk(chunks, method="tasks")

    def _merged(self, merge: Any, names: set[str], n_dims: int, dtype: Any) -> da.Array:
        arguments: list[Any] = []
        for name in HARD_CALLS:
            array = self.array(name) if name in names else None
            arguments += [array, None if array is None else "vsp"[: array.ndim]]
        index, meta = "vsp"[:n_dims], np.empty((0,) * n_dims, dtype)
        return da.blockwise(
            merge,
            index,
            *arguments,
            concatenate=True,
            align_arrays=False,
            token="read-calls",
            meta=meta,
            adjust_chunks={"p": 2} if n_dims == 3 else None,
        )

    def _require_hard_calls(self) -> None:
        if not self.has_hard_calls:
            raise ValueError("this needs hard calls: call_genotype or call_alt_count")

    def alt_counts(self) -> da.Array:
        """int8 (variants, samples): non-REF alleles; negative if missing."""
        self._require_hard_calls()
        names = set(self._unproved)
        if not names & {_COUNT, _GENOTYPE}:
            names.add(self._hard[0])
        if names == {_COUNT} and self._ds[_COUNT].dtype == np.int8:
            return self.array(_COUNT)
        if _MASK in names and _GENOTYPE in self._hard and _COUNT not in self._unproved:
            names = {_GENOTYPE, _MASK}  # only the genotypes tell padding from a masked allele
        return self._merged(_merge_counts, names, 2, np.int8)

    def stored_counts(self) -> CallArray | None:
        """The files themselves, if `alt_counts` is provably all that they hold."""
        is_plain = _COUNT in self._hard and not self._unproved
        return whole_stored_array(self._ds.variables[_COUNT]) if is_plain else None

    def has_stored_phase(self) -> bool:
        """Whether `stored_counts` are biallelic files that provably hold the phase too."""
        files, names = self.stored_counts(), (_GENOTYPE, "call_genotype_phased")
        if files is None or files.most_alleles > 2 or not all(map(self.has, names)):
            return False
        wholes = [whole_stored_array(self._ds.variables[name]) for name in names]
        return all(
            whole is not None
            and (whole.calls, whole.sources) == (CALL_VARIABLES[name], files.sources)
            for name, whole in zip(names, wholes, strict=True)
        )

    @property
    def has_genotypes(self) -> bool:
        return _GENOTYPE in self._hard

    def genotypes(self) -> da.Array:
        """(variants, samples, 2) allele indices, with both -1 in a missing call."""
        if not self.has_genotypes:
            counts = self.alt_counts()
            chunks, meta = (*counts.chunks, (2,)), np.empty((0, 0, 0), np.int8)
            return counts.map_blocks(_genotypes_of_counts, new_axis=2, chunks=chunks, meta=meta)
        if not self._unproved and self._ds.sizes["ploidy"] == 2:
            return self.array(_GENOTYPE)  # both openers give nothing else
        dtype = np.int8 if self._ds[_GENOTYPE].dtype == np.int8 else np.int16
        return self._merged(_merge_genotypes, {*self._unproved, _GENOTYPE}, 3, dtype)

    def may_be_multiallelic(self) -> bool:
        """Whether a call could have a second ALT, whatever `variant_allele` now lists."""
        if not self.has_genotypes:
            return False
        files = stored_arrays(self._ds.variables[_GENOTYPE])
        return bool(self._unproved) or any(file.most_alleles > 2 for file in files)

    def _stores(self, attribute: str, name: str) -> bool:
        if not self.has(name):
            return False
        # Without the attribute, reading is the safe choice. Concatenation keeps only the first
        # Dataset's attributes, so the files of the others are asked directly.
        files = stored_arrays(self._ds.variables[name])
        is_joined = len({source for file in files for source in file.sources[:1]}) > 1
        in_any_file = is_joined and any(getattr(file, attribute) for file in files)
        return in_any_file or bool(self._ds.attrs.get(attribute, 1))

    def _is_apart(self, name: str) -> bool:
        """Whether a variable has been edited, or comes from other files than the hard calls."""
        files = origin(self._ds, name)
        others = {origin(self._ds, hard) for hard in self._hard} - {None}
        return files is None or (bool(others) and files not in others)

    @property
    def stores_phase(self) -> bool:
        return self._stores("has_phase", "call_genotype_phased")

    @property
    def has_phase(self) -> bool:
        """Whether `call_genotype_phased` has to be read."""
        is_edited = self.has("call_genotype_phased") and self._is_apart("call_genotype_phased")
        return self.has_genotypes and (is_edited or self.stores_phase)

    def uses_dosage(self, dosage: bool | None) -> bool:
        """Resolve a `dosage` argument. Where none is stored, dosages are the hard calls."""
        if dosage is None:
            dosage = self._stores("has_dosage", "call_dosage") or not self.has_hard_calls
            if not dosage and self.has("call_dosage") and _has_fractions(self._ds["call_dosage"]):
                warn(
                    "call_dosage holds more than hard calls, but is not read, because the "
                    "has_dosage attribute is 0. Set it with ds.assign_attrs(has_dosage=1)."
                )
        return dosage and self.has("call_dosage")

    def warn_of_unread_edits(self, reads_dosage: bool) -> None:
        if not (self.has("call_dosage") and self.has_hard_calls):
            return
        dosage = ["call_dosage"] * self._is_apart("call_dosage")
        read, unread = (dosage, self._edited) if reads_dosage else (self._edited, dosage)
        if unread and not read and self._ds.variables[unread[0]].chunks:
            warn(
                f"{unread[0]} has been edited, but this reads "
                f"{'call_dosage' if reads_dosage else 'the hard calls'}. Edit both, or pass "
                f"dosage={not reads_dosage} where the function offers it."
            )

    def extra_tracks(self) -> dict[str, da.Array]:
        """For writers: the variables that say more than the hard calls do."""
        has_dosage = self.uses_dosage(None)
        self.warn_of_unread_edits(has_dosage)
        has_haplotypes = has_dosage and self.has("call_haplotype_dosage")
        if has_dosage and not has_haplotypes and self._ds.attrs.get("has_phased_dosage"):
            warn(
                "The source has phased dosages, which are not written. Open it with "
                "haplotype_dosage=True to keep them."
            )
        wanted = {
            "call_genotype_phased": self.has_phase,
            "call_dosage": has_dosage,
            "call_haplotype_dosage": has_haplotypes,
        }
        return {name: self.array(name) for name, is_wanted in wanted.items() if is_wanted}

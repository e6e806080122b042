"""A VCF Zarr store as a Source."""

import numpy as np

from ...errors import FormatError
from ...storage.location import Paths, as_paths
from ..calls import CallKind
from ..names import HARD_CALLS
from ..source import Column, OpenOptions, Source, Tracks
from .folders import FINGERPRINT_ATTRIBUTE, FORMAT_ATTRIBUTE, FORMAT_VERSION, store_location
from .reader import StoredColumn, VczReader, as_dataset_values
from .store import OpenedStore, StoredArray, open_store

_REQUIRED = (
    "call_genotype",
    "contig_id",
    "sample_id",
    "variant_allele",
    "variant_contig",
    "variant_position",
)
_STORE_ONLY_ARRAYS = ("region_index", "variant_id_mask", "variant_length", "variant_has_dosage")
_STORE_ONLY_ATTRIBUTES = (FORMAT_ATTRIBUTE, FINGERPRINT_ATTRIBUTE, "vcf_zarr_version", "source")
_MOST_CALLS_PER_CHUNK = 1 << 27


def _require_genotypes(store: OpenedStore) -> None:
    if absent := [name for name in _REQUIRED if name not in store.arrays]:
        raise FormatError(
            f"{store.location} is not a VCF Zarr store of genotypes: it has no {', '.join(absent)}."
        )
    version = store.attrs.get(FORMAT_ATTRIBUTE, 0)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise FormatError(
            f"{store.location} has format {version}, from a later xarray-plink. Upgrade to read it."
        )
    if (ploidy := store.arrays["call_genotype"].array.shape[-1]) > 2:
        raise FormatError(
            f"{store.location} has ploidy {ploidy}; only haploid and diploid calls can be opened."
        )


def _reader(store: OpenedStore) -> VczReader:
    stored = {kind: store.arrays[kind.value] for kind in CallKind if kind.value in store.arrays}
    tracks = Tracks(
        has_dosage=bool(store.attrs.get("has_dosage", CallKind.DOSAGE in stored)),
        has_phase=bool(store.attrs.get("has_phase", CallKind.PHASED in stored)),
        has_phased_dosage=bool(store.attrs.get("has_phased_dosage")),
        most_alleles=max(2, store.arrays["variant_allele"].array.shape[1]),
    )
    samples = range(stored[CallKind.GENOTYPE].array.shape[1])
    return VczReader((store.stamp,), tracks, stored, FORMAT_ATTRIBUTE in store.attrs, samples)


def _column(name: str, stored: StoredArray) -> Column:
    given = stored.array.attrs.asdict().items()
    attrs = {key: value for key, value in given if value is not None and key[0] != "_"}
    if stored.dims[:1] == ("variants",):
        return Column(stored.dims, StoredColumn(name, stored), attrs)
    return Column(stored.dims, as_dataset_values(stored.read()), attrs)


def open_vcz_source(paths: Paths, options: OpenOptions) -> Source:
    if len(as_paths(paths)) != 1 or options.pvar or options.psam:
        raise ValueError(
            "a Zarr store is opened on its own, without other filesets, pvar= or psam="
        )
    store = open_store(store_location(as_paths(paths)[0], options.storage_options))
    _require_genotypes(store)
    reader = _reader(store)
    kinds = [k for k in CallKind if k is not CallKind.HAPLOTYPE_DOSAGE or k in reader.stored]
    # Plain xarray saves all three, and with them any edit. None is then derived from another.
    if CallKind.ALT_COUNT in reader.stored:
        kinds = [k for k in kinds if k.value not in HARD_CALLS or k not in reader.stored]
    left_out = (*_STORE_ONLY_ARRAYS, *(kind.value for kind in kinds))
    columns = {
        name: _column(name, stored) for name, stored in store.arrays.items() if name not in left_out
    }
    unnamed = np.broadcast_to(np.array(".", object), reader.n_variants)
    columns.setdefault("variant_id", Column(("variants",), unnamed))
    columns.setdefault("sample_sex", Column(("samples",), np.zeros(reader.n_samples, np.int8)))
    n_variants, n_samples = reader.stored[CallKind.GENOTYPE].array.chunks[:2]
    if n_variants * reader.n_samples <= _MOST_CALLS_PER_CHUNK:
        n_samples = reader.n_samples
    return Source(
        name=str(store.location),
        reader=reader,
        kinds=tuple(kinds),
        columns=columns,
        attrs={k: value for k, value in store.attrs.items() if k not in _STORE_ONLY_ATTRIBUTES},
        preferred_chunks={"variants": n_variants, "samples": max(n_samples, 1)},
    )

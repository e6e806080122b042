"""Write a Dataset as a PLINK fileset."""

import re
import uuid
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from ...blockwise.graph import Graph, Ref
from ...blockwise.packing import Genotypes, Packed
from ...blockwise.streaming import stream
from ...errors import warn
from ...formats.pgen import writing as pgen_writing
from ...formats.pgen.writing import PgenLayout
from ...kernels import planes
from ...kernels.genotypes import count_alleles
from ...storage.location import Location
from ...storage.staging import OrderedFile, staged
from ...text import columns as text
from .. import metadata
from ..calls import Calls
from . import companions, rows
from .companions import VariantText


def _prefix(prefix: Any, ending: str) -> str:
    location = Location.of(prefix)
    return location.renamed(re.sub(re.escape(ending) + "$", "", location.name)).url


def _packed_chunks(graph: Graph, calls: Calls, stored_phase: bool = False) -> dict[int, Ref]:
    """The packed non-REF counts of each chunk that has variants, by its number."""
    counts = calls.alt_counts()
    genotypes = Genotypes(
        np.ones(len(counts), bool), counts, stored=calls.stored_counts(), stored_phase=stored_phase
    )
    return {chunk.number: chunk.packed for chunk in genotypes.chunks(graph)}


def _pgen_chunk(
    layout: PgenLayout,
    formatter: VariantText,
    compression: str | None,
    first: int,
    table: Any,
    packed: Packed,
    *others: Any,
) -> tuple[Any, ...]:
    table = rows.loaded(table)
    n_alleles = metadata.listed_alleles(table["variant_allele"])
    main = packed.planes, packed.counts, packed.phase_planes
    records = layout.records(first, n_alleles, *main, *others)
    return text.compress(formatter.pvar_lines(table), compression), *records


def to_pgen(
    ds: xr.Dataset,
    prefix: Any,
    *,
    compression: Literal["zstd"] | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write .pgen, .pvar and .psam, encoding chunks in parallel.

    Phase, multiallelic calls, dosages and `call_haplotype_dosage` are kept. Other `variant_*`
    variables become INFO fields, and other `sample_*` variables become phenotype columns. The
    files appear only when all are complete, and the Dataset's own files are never replaced.

    Parameters
    ----------
    ds : xarray.Dataset
        Genotypes. IDs and alleles must hold no white space.
    prefix : str or path
        The files' name without its ending; local or an fsspec URL.
    compression : {"zstd"}, optional
        Write .pvar.zst.
    overwrite : bool
        Replace existing files.
    storage_options : dict, optional
        Passed to the fsspec filesystem.
    """
    calls, variables = Calls(ds), metadata.tidy(ds)
    formatter, pvar = VariantText.of(variables), ".pvar" + text.compressed_ending(compression)
    n_alleles = metadata.allele_counts(ds)
    assert n_alleles is not None
    if (most := int(n_alleles.max(initial=2))) > pgen_writing.MOST_PGEN_ALLELES:
        raise ValueError(
            f"variant {n_alleles.argmax()} has {most} alleles; PLINK reads at most "
            f"{pgen_writing.MOST_PGEN_ALLELES}"
        )
    flags = (
        variables["variant_provisional_ref"].values
        if "variant_provisional_ref" in variables
        else None
    )
    extra = calls.extra_tracks()
    has_dosage = "call_dosage" in extra
    layout = PgenLayout(
        ds.sizes["variants"],
        ds.sizes["samples"],
        most,
        calls.has_phase,
        has_dosage,
        pgen_writing.provisional_storage(flags),
    )
    # Haplotype dosages are stored relative to the phased calls, so they need those unpacked.
    packs_phase = (
        layout.has_phase and "call_haplotype_dosage" not in extra and calls.has_stored_phase()
    )
    if packs_phase:
        del extra["call_genotype_phased"]
    genotypes = calls.genotypes()
    others = [
        extra.get(name) for name in ("call_genotype_phased", "call_dosage", "call_haplotype_dosage")
    ]

    graph, chunks, encoded = Graph(uuid.uuid4()), calls.variant_chunks, []
    shared = graph.constant("pvar-format", formatter)
    reads_every_allele = "call_genotype_phased" in extra or calls.may_be_multiallelic()
    tables = rows.rows_by_chunk(graph, rows.on_variants(variables), chunks)
    spans = rows.spans(chunks)
    for k, packed in _packed_chunks(graph, calls, packs_phase).items():
        start, stop = spans[k]
        by_allele = reads_every_allele or (n_alleles[start:stop] > 2).any()
        arrays = [genotypes if by_allele else None, *others]
        blocks = [None if array is None else graph.block(array, k) for array in arrays]
        arguments = layout, shared, compression, start, tables[k], packed, *blocks
        encoded.append(graph.add("encode-pgen", k, _pgen_chunk, *arguments))

    superseded = [name for name in (".pvar", ".pvar.zst", ".pvar.gz") if name != pvar]
    with staged(
        _prefix(prefix, ".pgen"),
        [".pgen", pvar, ".psam"],
        overwrite,
        storage_options,
        ds,
        superseded,
    ) as folder:
        (folder / ".psam").write_bytes(companions.psam(variables))
        variant_file = OrderedFile(
            folder / pvar, text.compress(formatter.pvar_header(variables, ds.attrs), compression)
        )
        record_file = OrderedFile(folder / ".pgen", bytes(layout.header_bytes))
        index = {-1: (np.empty(0, np.uint8), np.empty(0, np.uint32))}

        def receive(number: int, chunk: tuple[Any, ...]) -> None:
            variant_file.put(number, chunk[0])
            record_file.put(number, chunk[1])
            index[number] = chunk[2:]

        stream(graph, encoded, receive)
        types, lengths = (
            np.concatenate(parts) for parts in zip(*(index[k] for k in sorted(index)), strict=True)
        )
        with (folder / ".pgen").open("r+b") as file:
            file.write(layout.header(types, lengths, flags))


def _bed_chunk(
    formatter: VariantText, splits: bool, first: int, table: Any, packed: Packed, genotypes: Any
) -> tuple[Any, ...]:
    table = rows.loaded(table)
    n_alts = metadata.listed_alleles(table["variant_allele"]) - 1
    if genotypes is not None:
        pgen_writing.require_listed_alleles(first, genotypes, n_alts + 1)
    variant: Any = slice(None)
    if (n_alts > 1).any():
        copies = n_alts if splits else (n_alts == 1).astype(int)
        variant = np.repeat(np.arange(len(copies)), copies)
        allele = np.arange(len(variant)) - np.repeat(np.cumsum(copies) - copies, copies) + 1
        pairs = np.column_stack(
            [table["variant_allele"][variant, 0], table["variant_allele"][variant, allele]]
        )
        table = {name: values[variant] for name, values in table.items()}
        table["variant_allele"] = pairs
    if splits and (n_alts > 1).any():
        counts = np.empty((len(variant), packed.n_samples), np.int8)
        for alt in np.unique(allele):
            counts[allele == alt] = count_alleles(genotypes[variant[allele == alt]], alt)
        bits = planes.pack(counts, np.arange(len(counts)))
    else:
        bits = packed.planes[variant]
    return formatter.bim_lines(table), pgen_writing.bed_records(bits, packed.n_samples)


def _warn_of_losses(calls: Calls, variables: Mapping[str, xr.Variable], dropped: int) -> None:
    kept = companions.fam_phenotype(variables)
    columns = [
        "sample_source_id",
        "variant_quality",
        "variant_filter",
        *companions.info_keys(variables).values(),
        *companions.phenotype_names(variables).values(),
    ]
    lost = [
        *["phase"] * calls.stores_phase,
        *["dosages"] * calls.uses_dosage(None),
        *[f"{dropped} multiallelic variants"] * bool(dropped),
        *(name for name in columns if name in variables and name != kept),
    ]
    if lost:
        warn(f"A .bed fileset cannot hold these, so they are dropped: {', '.join(lost)}.")


def to_bed(
    ds: xr.Dataset,
    prefix: Any,
    *,
    multiallelic: Literal["error", "drop", "split"] = "error",
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write .bed, .bim and .fam, with ALT as allele 1, and warn of what they cannot hold.

    Parameters
    ----------
    ds : xarray.Dataset
        Genotypes. IDs and alleles must hold no white space.
    prefix : str or path
        The files' name without its ending; local or an fsspec URL.
    multiallelic : {"error", "drop", "split"}
        Refuse variants with several ALT alleles, leave them out, or write a variant with the same
        ID for each ALT allele, counting the other ALT alleles as REF.
    overwrite, storage_options
        As for `to_pgen`.
    """
    if multiallelic not in ("error", "drop", "split"):
        raise ValueError(f"multiallelic must be 'error', 'drop' or 'split', found {multiallelic!r}")
    calls, variables = Calls(ds), metadata.tidy(ds)
    formatter, n_alleles = VariantText.of(variables), metadata.allele_counts(ds)
    assert n_alleles is not None
    is_multiallelic, splits = n_alleles > 2, multiallelic == "split"
    if is_multiallelic.any() and multiallelic == "error":
        raise ValueError(
            f"a .bed cannot hold the {is_multiallelic.sum()} multiallelic variants (the first is "
            "variant "
            f"{is_multiallelic.argmax()}). Pass multiallelic='drop' or multiallelic='split'."
        )
    if is_multiallelic.any() and splits and not calls.has_genotypes:
        raise ValueError("splitting multiallelic variants needs call_genotype")

    graph, chunks, encoded = Graph(uuid.uuid4()), calls.variant_chunks, []
    genotypes, shared = calls.genotypes(), graph.constant("bim-format", formatter)
    columns = [f"variant_{name}" for name in ("contig", "id", "cm", "position", "allele")]
    used = {name: variables[name] for name in columns if name in variables}
    tables, spans = rows.rows_by_chunk(graph, used, chunks), rows.spans(chunks)
    by_allele = calls.may_be_multiallelic() or (splits and is_multiallelic.any())
    for k, packed in _packed_chunks(graph, calls).items():
        block = graph.block(genotypes, k) if by_allele else None
        arguments = shared, splits, spans[k][0], tables[k], packed, block
        encoded.append(graph.add("encode-bed", k, _bed_chunk, *arguments))

    with staged(
        _prefix(prefix, ".bed"), [".bed", ".bim", ".fam"], overwrite, storage_options, ds
    ) as folder:
        (folder / ".fam").write_bytes(companions.fam(variables))
        _warn_of_losses(calls, variables, 0 if splits else int(is_multiallelic.sum()))
        files = OrderedFile(folder / ".bim"), OrderedFile(folder / ".bed", pgen_writing.BED_HEADER)

        def receive(number: int, chunk: tuple[Any, ...]) -> None:
            for file, piece in zip(files, chunk, strict=True):
                file.put(number, piece)

        stream(graph, encoded, receive)

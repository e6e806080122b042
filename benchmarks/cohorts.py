"""Simulated cohorts for the benchmarks. Each is made once and then reused from its folder."""

import itertools
import subprocess
from pathlib import Path

import msprime
import numpy as np
import pgenlib

CONTIGS = 4
SEGMENT_LENGTH = 1_000_000
ARRAY_MISSING_RATE = 0.01


def _demography(kind):
    """A constant population for `array`; for `seq`, one that grew 50-fold in 400 generations."""
    model = msprime.Demography()
    if kind == "array":
        model.add_population(initial_size=10_000)
    else:
        model.add_population(initial_size=500_000, growth_rate=0.01)
        model.add_population_parameters_change(time=400, initial_size=10_000, growth_rate=0)
    return model


def _sites(kind, samples, contig):
    """Yield the position and haplotypes of each site along unlinked 1 Mb segments."""
    least = 1 if kind == "seq" else samples // 50
    for segment in itertools.count():
        seed = 100_000 * contig + segment
        ancestry = msprime.sim_ancestry(
            samples,
            demography=_demography(kind),
            sequence_length=SEGMENT_LENGTH,
            recombination_rate=1e-8,
            random_seed=seed,
        )
        mutated = msprime.sim_mutations(
            ancestry, rate=1.3e-8, model=msprime.BinaryMutationModel(), random_seed=seed
        )
        for variant in mutated.variants(alleles=("0", "1"), copy=False):
            carriers = np.count_nonzero(variant.genotypes)
            if min(carriers, 2 * samples - carriers) >= least:
                yield segment * SEGMENT_LENGTH + int(variant.site.position) + 1, variant.genotypes


def simulated(folder, kind, samples=5_000, variants=100_000):
    """The prefix of a .pgen and .bed pair.

    `array` has common variants, unphased, with 1% of calls missing. `seq` has every segregating
    site, phased, with none missing.
    """
    prefix = Path(folder) / f"{kind}_{samples}x{variants}"
    if prefix.with_suffix(".bed").exists():
        return prefix
    prefix.parent.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(1)
    rows = ["#CHROM\tPOS\tID\tREF\tALT"]
    phased = kind == "seq"
    with pgenlib.PgenWriter(
        bytes(prefix.with_suffix(".pgen")),
        samples,
        variants,
        nonref_flags=False,
        hardcall_phase_present=phased,
    ) as pgen:
        for contig in range(1, CONTIGS + 1):
            quota = variants * contig // CONTIGS - variants * (contig - 1) // CONTIGS
            for position, haplotypes in itertools.islice(_sites(kind, samples, contig), quota):
                rows.append(f"{contig}\t{position}\tv{len(rows) - 1}\tA\tG")
                if phased:
                    pgen.append_alleles(haplotypes, all_phased=True)
                else:
                    counts = haplotypes.reshape(samples, 2).sum(axis=1, dtype=np.int8)
                    pgen.append_biallelic(
                        np.where(rng.random(samples) < ARRAY_MISSING_RATE, np.int8(-9), counts)
                    )
    prefix.with_suffix(".pvar").write_text("\n".join(rows) + "\n")
    people = [f"S{index}\t{index % 2 + 1}\n" for index in range(samples)]
    prefix.with_suffix(".psam").write_text("#IID\tSEX\n" + "".join(people))
    subprocess.run(
        ["plink2", "--silent", "--pfile", prefix, "--make-bed", "--out", prefix], check=True
    )
    return prefix

"""Simulate the example fileset that ships in the package. Needs msprime and pgenlib."""

from pathlib import Path

import msprime
import numpy as np
import pgenlib

PREFIX = Path(__file__).parent.parent / "src" / "xarray_plink" / "data" / "example"
POPULATIONS = {"N": "north", "S": "south", "W": "west"}
FOUNDERS_EACH = 96
CONTIGS, LOCI_EACH, SITES_EACH, LOCUS_SPACING = 2, 250, 8, 400_000
# Child: father, mother. Two pairs of siblings, a half sibling, and a grandchild.
CHILDREN = {
    "N097": ("N003", "N004"),
    "N098": ("N003", "N004"),
    "N099": ("N003", "N006"),
    "S097": ("S001", "S002"),
    "S098": ("S001", "S002"),
    "S099": ("S097", "S010"),
    "S100": ("S021", "S022"),
    "W097": ("W001", "W002"),
    "W098": ("W011", "W012"),
    "W099": ("W021", "W022"),
    "W100": ("W031", "N032"),
}


def founder_locus(rng):
    """Positions and (sites, founders, 2) haplotypes of one short stretch in strong LD."""
    demography = msprime.Demography()
    for name in [*POPULATIONS.values(), "ancestral"]:
        demography.add_population(name=name, initial_size=10_000)
    demography.add_population_split(1_200, derived=[*POPULATIONS.values()], ancestral="ancestral")
    seed = int(rng.integers(1, 2**31))
    ancestry = msprime.sim_ancestry(
        dict.fromkeys(POPULATIONS.values(), FOUNDERS_EACH),
        demography=demography,
        sequence_length=60_000,
        recombination_rate=1e-8,
        random_seed=seed,
    )
    model = msprime.BinaryMutationModel()
    mutated = msprime.sim_mutations(ancestry, rate=2e-8, model=model, random_seed=seed)
    haplotypes = mutated.genotype_matrix(alleles=("0", "1"))
    frequency = haplotypes.mean(axis=1)
    odds = frequency * (1 - frequency)  # favours common variants, as an array does
    sites = np.sort(rng.choice(len(odds), SITES_EACH, replace=False, p=odds / odds.sum()))
    return mutated.sites_position[sites].astype(int) + 1, haplotypes[sites].reshape(
        SITES_EACH, -1, 2
    )


def main():
    rng = np.random.default_rng(2026)
    founders = [f"{letter}{k + 1:03}" for letter in POPULATIONS for k in range(FOUNDERS_EACH)]
    samples = [*founders, *CHILDREN, "N001_twin"]
    rows, loci = ["#CHROM\tPOS\tID\tREF\tALT\tCM"], []
    for contig in range(1, CONTIGS + 1):
        for locus in range(LOCI_EACH):
            positions, haplotypes = founder_locus(rng)
            people = dict(zip(founders, haplotypes.transpose(1, 0, 2), strict=True))
            for child, parents in CHILDREN.items():
                people[child] = np.stack([people[p][:, rng.integers(2)] for p in parents], axis=1)
            people["N001_twin"] = people["N001"]
            loci.append(np.stack([people[sample] for sample in samples], axis=1))
            for position in positions + locus * LOCUS_SPACING:
                ref, alt = rng.choice(list("ACGT"), 2, replace=False)
                rows.append(
                    f"{contig}\t{position}\tsnp{len(rows)}\t{ref}\t{alt}\t{position / 1e6:g}"
                )
    genotypes = np.concatenate(loci).astype(np.int32)

    counts = genotypes.sum(axis=2)
    causal = counts[np.argmin(np.abs(counts.mean(axis=1) - 0.8))]
    is_case = 0.9 * (causal - causal.mean()) + rng.normal(size=len(samples)) > 0
    by_variant, by_sample = (
        rng.exponential(0.005, len(counts)),
        rng.exponential(0.005, len(samples)),
    )
    genotypes[rng.random(counts.shape) < by_variant[:, None] + by_sample] = -9

    path = bytes(PREFIX.with_suffix(".pgen"))
    with pgenlib.PgenWriter(
        path, len(samples), len(counts), False, hardcall_phase_present=True
    ) as pgen:
        pgen.append_alleles_batch(genotypes.reshape(len(counts), -1), all_phased=True)
    PREFIX.with_suffix(".pvar").write_text("\n".join(rows) + "\n")
    lines = ["#IID\tPAT\tMAT\tSEX\tPOPULATION\tPHENO1"]
    for sample, case in zip(samples, is_case, strict=True):
        father, mother = CHILDREN.get(sample, ("0", "0"))
        sex = 2 - int(sample[1:4]) % 2
        lines.append(f"{sample}\t{father}\t{mother}\t{sex}\t{POPULATIONS[sample[0]]}\t{1 + case}")
    PREFIX.with_suffix(".psam").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()

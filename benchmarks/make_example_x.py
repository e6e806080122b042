"""Write example_chrX: an X chromosome for the example cohort, in which one sex is wrong."""

import shutil

import numpy as np
import xarray as xr

import xarray_plink as xp

MISLABELLED = "N042"
# In GRCh38: PAR1, the rest of X, and PAR2, with the number of variants in each.
REGIONS = {(20_000, 2_700_000): 30, (3_000_000, 155_000_000): 560, (155_800_000, 156_000_000): 10}


def main():
    ds, rng = xp.open_plink(xp.example_path()), np.random.default_rng(3)
    ids = ds.sample_id.values
    position = np.concatenate([np.sort(rng.integers(*ends, n)) for ends, n in REGIONS.items()])
    frequency = rng.uniform(0.15, 0.6, (len(position), 1, 1))
    calls = (rng.random((len(position), len(ids), 2)) < frequency).astype(np.int8)
    is_male = (ds.sample_sex.values == 1) != (ids == MISLABELLED)
    is_haploid = ((position > 2_700_000) & (position < 155_800_000))[:, None] & is_male
    calls[..., 1] = np.where(is_haploid, calls[..., 0], calls[..., 1])
    row = {name: k for k, name in enumerate(ids)}
    for child, parents in enumerate(
        zip(ds.sample_paternal_id.values, ds.sample_maternal_id.values, strict=True)
    ):
        if set(parents) <= set(row):
            father, mother = (calls[:, row[name], 0] for name in parents)
            calls[:, child] = np.column_stack(
                [mother, np.where(is_haploid[:, child], mother, father)]
            )
    calls[:, row["N001_twin"]] = calls[:, row["N001"]]
    calls[rng.random(calls.shape[:2]) < 0.005] = -1
    alleles = np.array([["A", "G"], ["C", "T"], ["G", "A"], ["T", "C"], ["A", "C"]], object)
    x = xr.Dataset(
        {
            "call_genotype": (("variants", "samples", "ploidy"), np.sort(calls)),
            "variant_allele": (("variants", "alleles"), rng.choice(alleles, len(position))),
            "variant_contig": ("variants", np.zeros(len(position), int)),
            "variant_position": ("variants", position),
            "variant_id": ("variants", [f"snpX{k + 1}" for k in range(len(position))]),
            "contig_id": ("contigs", ["X"]),
            "sample_id": ("samples", ids),
        }
    )
    path = xp.example_path().with_name("example_chrX.pgen")
    xp.to_pgen(x, path, overwrite=True)
    shutil.copy(xp.example_path().with_suffix(".psam"), path.with_suffix(".psam"))


if __name__ == "__main__":
    main()

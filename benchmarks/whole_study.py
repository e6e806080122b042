"""A whole study as one script: whole_study.py PREFIX OUTPUT_PREFIX [--no-kinship]."""

import sys

import xarray_plink as xp

FILTERS = {"mind": 0.05, "geno": 0.05, "hwe": 1e-10, "maf": 0.01}
WINDOW_KB, R2, KINSHIP = 500, 0.2, 0.0884


def main(prefix, out, *flags):
    ds = xp.add_sample_data(
        xp.open_plink(f"{prefix}.pgen"), f"{prefix}.pheno", columns=["Q1", "B1"]
    )
    ds = xp.apply_qc(ds, **FILTERS)
    pruning = xp.ld_prune(ds, WINDOW_KB, r2=R2).compute()
    xp.write_table(pruning, out, overwrite=True)
    if not flags:
        choice = xp.unrelated(ds.isel(variants=pruning.keep.values), KINSHIP).compute()
        xp.write_table(choice, out, overwrite=True)
        ds = ds.isel(samples=choice.keep.values)
    pruned = ds.isel(variants=pruning.keep.values)
    components = xp.pca(pruned, 10, method="randomized")[["scores", "eigenvalues"]].compute()
    xp.write_table(components, out, overwrite=True)
    xp.write_table(xp.glm(ds, ["Q1", "B1"], [components.scores]), out, overwrite=True)


def in_plink(prefix, out, *flags):
    """The flags of each run. Filters give lists, which is quicker than a filtered copy."""
    filters = " ".join(f"--{name} {value}" for name, value in FILTERS.items())
    yield f"{filters} --write-snplist --write-samples --indep-pairwise {WINDOW_KB}kb {R2}"
    samples = f"{out}.id"
    if not flags:
        yield f"--keep {samples} --extract {out}.prune.in --king-cutoff {KINSHIP}"
        samples = f"{out}.king.cutoff.in.id"
    yield f"--keep {samples} --extract {out}.prune.in --pca 10 approx"
    tables = f"--pheno {prefix}.pheno --pheno-name Q1,B1 --covar {out}.eigenvec"
    yield f"--keep {samples} --extract {out}.snplist {tables} --glm hide-covar"


if __name__ == "__main__":
    main(*sys.argv[1:])

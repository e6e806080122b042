"""All that a user's program can depend on, as JSON. tests/released has each release's."""

import inspect

import numpy as np
import pandas as pd
import xarray as xr

import xarray_plink as xp
from xarray_plink.cli.commands import commands


def _arguments(function):
    return {
        name: "by keyword" if p.kind is p.KEYWORD_ONLY else f"place {place}"
        for place, (name, p) in enumerate(inspect.signature(function).parameters.items())
    }


def _defaults(function):
    parameters = inspect.signature(function).parameters.items()
    return {name: "required" if p.default is p.empty else repr(p.default) for name, p in parameters}


def _contents(result):
    if not isinstance(result, xr.Dataset):
        return {name: str(pd.api.types.is_numeric_dtype(t)) for name, t in result.dtypes.items()}
    variables = {name: f"{v.dtype} {' '.join(v.dims)}" for name, v in result.variables.items()}
    return variables | dict.fromkeys((f"attrs.{name}" for name in result.attrs), "")


def _results():
    ds = xp.open_plink(xp.example_path(), haplotype_dosage=True)
    with_x = xp.open_plink(xp.example_path().with_name("example*.pgen"))
    by_name = ["grm", "king", "distance", "pca", "sample_stats", "hardy_weinberg"]
    by_name += ["ld_pairs", "ld_prune", "ld_score"]
    return {name: getattr(xp, name)(ds) for name in by_name} | {
        "open_plink": ds,
        "variant_stats": xp.variant_stats(ds, by="POPULATION"),
        "ld_matrix": xp.ld_matrix(ds, phased=True),
        "randomized pca": xp.pca(ds, method="randomized"),
        "related_pairs": xp.related_pairs(ds, 0.1),
        "unrelated": xp.unrelated(ds, 0.1),
        "score": xp.score(ds, np.ones(4000)),
        "association": xp.association(ds, "PHENO1", permutations=9),
        "glm": (hits := xp.glm(ds, "PHENO1", "sample_sex", interaction=True)),
        "adjust": xp.adjust(hits),
        "clump": xp.clump(ds, hits.isel(phenotypes=0)),
        "apply_qc": xp.apply_qc(ds, mind=1, geno=1, hwe=0, maf=0, mac=0, min_imputation_r2=0),
        "merge": xp.merge([ds, ds], duplicates="rename"),
        "match_variants": xp.match_variants(ds, ds),
        "check_sex": xp.check_sex(with_x),
        "hardy_weinberg with males": xp.hardy_weinberg(with_x, x_males=True),
        "fst": xp.fst(with_x, "POPULATION"),
        "mendel_errors": xp.mendel_errors(ds),
        "sample_counts": xp.sample_counts(ds),
        "sample_diff": xp.sample_diff(ds, ["N001", "N002"]),
        "differing calls": xp.sample_diff(ds, ["N001", "N002"], list_calls=True),
        "concordance": xp.concordance(ds, ds),
        "variant_score": xp.variant_score(ds, "sample_sex"),
        "to_table": xp.to_table(hits.isel(variants=[0])),
    }


def _flags(command):
    return {
        flag: " ".join(map(str, getattr(option.type, "choices", ())))
        for option in command.params
        for flag in (*option.opts, *option.secondary_opts)
    }


def describe():
    functions = {name: getattr(xp, name) for name in xp.__all__ if name != "FormatError"}
    functions |= {f"plot.{name}": getattr(xp.plot, name) for name in xp.plot.__all__}
    functions["engine"] = xr.backends.list_engines()["plink"].open_dataset
    return {
        "arguments": {name: _arguments(function) for name, function in functions.items()},
        "defaults": {name: _defaults(function) for name, function in functions.items()},
        "results": {name: _contents(result) for name, result in _results().items()},
        "flags": {name: _flags(command) for name, command in commands.commands.items()},
    }

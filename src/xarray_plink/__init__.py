"""PLINK filesets as lazy xarray Datasets, with fast blockwise genetics statistics."""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import FormatError

# xarray imports this package whenever it guesses an engine, so the rest loads on first use.
_HOMES = {
    "example_path": "dataset.opening",
    "open_plink": "dataset.opening",
    "open_vcz": "dataset.vcz",
    "select": "dataset.selecting",
    "grm": "stats.relatedness.grm",
    "king": "stats.relatedness.king",
    "distance": "stats.relatedness.distance",
    "related_pairs": "stats.relatedness.relatives",
    "unrelated": "stats.relatedness.relatives",
    "ld_matrix": "stats.ld.matrix",
    "ld_pairs": "stats.ld.pairs",
    "ld_prune": "stats.ld.prune",
    "ld_score": "stats.ld.score",
    "variant_stats": "stats.qc.variant_stats",
    "sample_stats": "stats.qc.sample_stats",
    "hardy_weinberg": "stats.qc.hardy_weinberg",
    "pca": "stats.structure.pca",
    "score": "stats.scores.score",
    "association": "stats.association.case_control",
    "to_zarr": "dataset.writing.vcz",
    "to_pgen": "dataset.writing.plink",
    "to_bed": "dataset.writing.plink",
    "write_grm": "reports.matrices",
    "write_king": "reports.matrices",
    "write_distance": "reports.matrices",
    "read_grm": "reports.grm_file",
}

if TYPE_CHECKING:
    from . import plot as plot
    from .dataset.opening import example_path, open_plink
    from .dataset.selecting import select
    from .dataset.vcz import open_vcz
    from .dataset.writing.plink import to_bed, to_pgen
    from .dataset.writing.vcz import to_zarr
    from .reports.grm_file import read_grm
    from .reports.matrices import write_distance, write_grm, write_king
    from .stats.association.case_control import association
    from .stats.ld.matrix import ld_matrix
    from .stats.ld.pairs import ld_pairs
    from .stats.ld.prune import ld_prune
    from .stats.ld.score import ld_score
    from .stats.qc.hardy_weinberg import hardy_weinberg
    from .stats.qc.sample_stats import sample_stats
    from .stats.qc.variant_stats import variant_stats
    from .stats.relatedness.distance import distance
    from .stats.relatedness.grm import grm
    from .stats.relatedness.king import king
    from .stats.relatedness.relatives import related_pairs, unrelated
    from .stats.scores.score import score
    from .stats.structure.pca import pca

__all__ = [
    "FormatError",
    "association",
    "distance",
    "example_path",
    "grm",
    "hardy_weinberg",
    "king",
    "ld_matrix",
    "ld_pairs",
    "ld_prune",
    "ld_score",
    "open_plink",
    "open_vcz",
    "pca",
    "read_grm",
    "related_pairs",
    "sample_stats",
    "score",
    "select",
    "to_bed",
    "to_pgen",
    "to_zarr",
    "unrelated",
    "variant_stats",
    "write_distance",
    "write_grm",
    "write_king",
]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module(".plot", __name__)
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("xarray-plink")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "plot"]

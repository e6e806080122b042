"""Open filesets as a chunked Dataset."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from ..formats.plink.cohort import open_cohort
from .entrypoint import PlinkBackendEntrypoint


def open_plink(
    paths: Any,
    *,
    pvar: Any = None,
    psam: Any = None,
    storage_options: Mapping[str, Any] | None = None,
    info: bool | str | Iterable[str] = False,
    haplotype_dosage: bool = False,
    drop_variables: str | Iterable[str] | None = None,
    chunks: int | str | Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open one or many PLINK filesets as a lazy, chunked Dataset.

    Parameters
    ----------
    paths : str, path or list
        A `.pgen` or `.bed` file, a prefix, a glob, or a list of them; local or any fsspec URL.
        Many filesets are joined along `variants` and must list the same samples. A glob is
        taken in natural order: chr2 before chr10.
    pvar : str, path or list, optional
        The `.pvar`, `.bim` or VCF of each fileset, if it is not named like the genotype file.
    psam : str, path or list, optional
        The `.psam` or `.fam` of each fileset, or one that all share.
    storage_options : dict, optional
        Passed to the fsspec filesystem: credentials, for example.
    info : bool or list of str
        INFO fields to read as `variant_<KEY>`, or True for all that the header declares.
    haplotype_dosage : bool
        Add `call_haplotype_dosage`.
    drop_variables : str or list of str, optional
        Variables to leave out.
    chunks : int, dict or "auto", optional
        Chunk sizes of the `call_*` variables. The default is all samples by as many variants
        as give tens of MB.

    Returns
    -------
    xarray.Dataset
        No genotype has been read yet.

    Raises
    ------
    FormatError
        A file is damaged, ambiguous, or inconsistent with the others.
    FileNotFoundError
        A file is missing. The message lists the names tried.

    Examples
    --------
    >>> import xarray_plink as xp
    >>> ds = xp.open_plink(xp.example_path())
    >>> ds.call_genotype.shape
    (4000, 300, 2)
    """
    # Given the path, xarray would look up its date and take a list for an error.
    cohort: Any = open_cohort(paths, pvar, psam, storage_options, info)
    return xr.open_dataset(
        cohort,
        engine=PlinkBackendEntrypoint,
        chunks=dict(chunks) if isinstance(chunks, Mapping) else chunks or {},
        haplotype_dosage=haplotype_dosage,
        drop_variables=drop_variables,
    )


def example_path() -> Path:
    """The path of a small simulated `.pgen` fileset that ships with the package.

    It has 300 samples from three populations, some of them related, and 4,000 phased variants
    in linkage disequilibrium, with missing calls.
    """
    return Path(__file__).parent.parent / "data" / "example.pgen"

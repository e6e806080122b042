"""The ``plink`` engine. xarray loads this for every guess, so it imports almost nothing."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

from ..formats.signatures import HEAD_BYTES, MAGIC, is_ucsc_bed


class PlinkBackendEntrypoint(BackendEntrypoint):
    """Opens PLINK filesets. See `xarray_plink.open_plink` for the options."""

    description = "Open PLINK .pgen and .bed filesets"

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        pvar: Any = None,
        psam: Any = None,
        storage_options: Mapping[str, Any] | None = None,
        info: bool | str | Iterable[str] = False,
        haplotype_dosage: bool = False,
    ) -> xr.Dataset:
        from ..formats.plink.cohort import Cohort, open_cohort
        from .schema import build_dataset

        cohort = filename_or_obj
        if not isinstance(cohort, Cohort):
            cohort = open_cohort(filename_or_obj, pvar, psam, storage_options, info)
        ds = build_dataset(cohort, haplotype_dosage)
        dropped = [drop_variables] if isinstance(drop_variables, str) else drop_variables
        return ds.drop_vars(list(dropped), errors="ignore") if dropped else ds

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        path = os.fsdecode(filename_or_obj)
        is_url = "://" in path
        name = (path.split("?")[0] if is_url else path).lower()
        if not name.endswith(".bed") or is_url:
            return name.endswith((".pgen", ".bed"))
        path = os.path.expanduser(path)
        try:
            with open(path, "rb") as file:
                head = file.read(HEAD_BYTES)
        except OSError:
            return True  # opening gives the better message
        has_companion = os.path.exists(path[:-4] + ".bim")
        return head.startswith(MAGIC) or (has_companion and not is_ucsc_bed(head))

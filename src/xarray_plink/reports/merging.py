"""The list of what a merge did with each variant."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..text import columns as text
from .report import site_column
from .tables import to_table

_COLUMNS = {
    "CHROM": "contig",
    "POS": "position",
    "ID": "variant_id",
    "REF": "ref",
    "ALT": "alt",
    "STATUS": "status",
}


def match_lines(listings: Sequence[xr.Dataset]) -> bytes:
    """From `match_variants` for each input after the first. Unchanged variants are left out."""
    pieces = [text.header_line(["INPUT", *_COLUMNS])]
    for number, listing in enumerate(listings, 2):
        table = to_table(listing.isel(variants=listing["status"].values != "same"))
        columns = [site_column(name, table[name].to_numpy()) for name in _COLUMNS.values()]
        pieces.append(text.lines([np.full(len(table), number), *columns]).to_pybytes())
    return b"".join(pieces)

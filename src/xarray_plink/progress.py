"""Progress bars. They show in a terminal or a notebook, once work has lasted a moment."""

import sys
from typing import TYPE_CHECKING

import dask

if TYPE_CHECKING:
    from tqdm import tqdm

SETTING = "xarray-plink.progress"
_DELAY_SECONDS = 1.0


def is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def is_shown() -> bool:
    setting = dask.config.get(SETTING, None)
    return is_watched() if setting is None else bool(setting)


def bar(label: str, unit: str, total: int | None = None) -> "tqdm":
    """As text, which every kind of notebook can show."""
    from tqdm import tqdm

    return tqdm(
        desc=label,
        total=total,
        unit=f" {unit}",
        leave=False,
        delay=_DELAY_SECONDS,
        disable=not is_shown(),
    )

"""PLINK filesets as lazy xarray Datasets, with fast blockwise genetics statistics."""

import lazy_loader

# xarray imports this package whenever it guesses an engine, so the names in __init__.pyi load on
# first use.
_load, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "plot"]  # which needs an extra


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("xarray-plink")
    return _load(name)

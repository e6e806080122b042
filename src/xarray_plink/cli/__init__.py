"""The ``xarray-plink`` command."""

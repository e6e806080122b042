"""Filesets as xarray Datasets."""

"""Dask graphs that all statistics share: packing, tiles, bands and reductions."""

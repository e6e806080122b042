"""VCF Zarr stores."""

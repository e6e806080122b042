"""Bring cohorts to the same variants and alleles, and join their samples."""

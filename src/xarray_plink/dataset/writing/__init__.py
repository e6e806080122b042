"""Datasets written as genotype files."""

"""Datasets and results written to files."""

"""Byte ranges and text to arrays, and back. Nothing here knows about xarray."""

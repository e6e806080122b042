"""Filesets: a .pgen or .bed with its companions, and cohorts of several."""

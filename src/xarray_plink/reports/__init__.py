"""Results as tables and matrix files. Nothing here computes a statistic."""

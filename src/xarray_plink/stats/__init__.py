"""One module per statistic: its definition and its labels."""

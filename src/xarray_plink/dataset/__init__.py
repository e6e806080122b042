"""Sources as xarray Datasets: opening, selecting, and finding the calls of any Dataset."""

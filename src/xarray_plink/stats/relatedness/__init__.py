"""Statistics on pairs of samples."""

"""Where files are, reading their byte ranges, and publishing output. Local or remote."""

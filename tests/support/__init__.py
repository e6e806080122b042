"""What the tests share. None of it uses the package's kernels or readers."""

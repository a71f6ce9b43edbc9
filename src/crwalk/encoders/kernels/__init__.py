"""Fast CPU kernels. Each computes what a plain torch version does, and a test compares the two."""

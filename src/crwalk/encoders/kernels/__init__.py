"""Fast CPU convolutions, and what other kernels share. Tests compare each with plain torch."""

"""Label propagation, the benchmarks, and the loop that scores an encoder on one."""

"""What the tests build their inputs and references with."""

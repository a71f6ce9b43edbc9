"""The tuned GPU paths against plain ones: `python -m bench.device`."""

"""Which code made a result, and whether that is still the code. This imports no torch."""

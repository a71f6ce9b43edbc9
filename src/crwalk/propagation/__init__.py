"""Label propagation by nearest neighbours (Section 3.1)."""

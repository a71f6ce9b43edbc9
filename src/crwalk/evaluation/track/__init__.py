"""What the protocol `track` adds to the paper's label propagation, and `Tracker`."""

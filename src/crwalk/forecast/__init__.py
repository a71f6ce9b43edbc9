"""What a preset will cost, and whether this machine can bear it."""

"""For workspaces made by release 2b1d065."""

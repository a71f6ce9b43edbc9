"""For workspaces made by release 711c32d."""

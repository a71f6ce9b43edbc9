"""Videos, masks and point lists as people bring them, and overlays."""

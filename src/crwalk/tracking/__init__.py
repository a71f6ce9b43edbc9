"""Follow masks and points through the user's own video."""

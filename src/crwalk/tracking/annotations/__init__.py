"""Read the masks and points that users give to `track`, as their tools save them."""

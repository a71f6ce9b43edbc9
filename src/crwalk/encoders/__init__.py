"""The networks that turn frames into features, and the loaders of their weights."""

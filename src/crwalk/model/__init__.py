"""The encoder, its weights, the patch grid and the walk."""

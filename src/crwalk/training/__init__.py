"""The training loop, its checkpoints, and test-time adaptation."""

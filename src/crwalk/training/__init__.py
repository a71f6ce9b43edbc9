"""The training loop, its checkpoints, distributed training, and test-time adaptation."""

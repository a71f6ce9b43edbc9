"""The training objective: the contrastive random walk of Section 2, and its dense variant."""

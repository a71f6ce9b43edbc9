"""Everything that one training needs to know. Imports no torch."""

from pathlib import Path
from typing import Any

from crwalk.settings import Compute, Section, Shards, Train

MODEL, LOG, SKIPPED, PROVENANCE = "model.safetensors", "log.csv", "skipped.csv", "provenance.json"


def snapshot_name(number: int) -> str:
    return f"snapshot-{number}.safetensors"


class Recipe(Section):
    """What decides the weights."""

    train: Train
    shards: Shards
    data: str  # which videos, wherever they lie
    seed: int
    snapshots: int

    def identity(self) -> dict[str, Any]:
        """Flat, and only what differs from the defaults."""
        shards = self.shards.changes(
            "max_skipped", *([] if self.train.fps == "inf" else ["still_fps"])
        )
        return {
            **{f"train.{key}": value for key, value in self.train.changes().items()},
            **{f"shards.{key}": value for key, value in shards.items()},
            **self.model_dump(include={"data", "seed", "snapshots"}),
        }

    def snapshot_step(self, number: int) -> int:
        """Snapshots 1 to n part the training evenly."""
        return max(1, self.train.steps * number // (self.snapshots + 1))


class Run(Section):
    name: str
    recipe: Recipe
    compute: Compute
    shard_files: tuple[Path, ...]
    state: Path  # checkpoints and the live log; kept after success
    out: Path

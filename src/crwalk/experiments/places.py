"""Where a preset keeps its files, from the top of the workspace."""

from pathlib import Path


class Places:
    def __init__(self, preset: str) -> None:
        self.data = Path("data", preset)  # for DVC, like the models
        self.models = Path("results", preset, "models")
        self.scores = Path("results", preset, "scores")  # for git, like the report
        self.curves, self.examples = self.scores / "curves", self.scores / "examples"
        self.report = Path("results", preset, "report")
        self.keys = Path("results", preset, "keys")  # for git too: what DVC's stages depend on
        self.scratch = Path("scratch", preset)  # for neither
        self.training, self.predictions = self.scratch / "training", self.scratch / "predictions"

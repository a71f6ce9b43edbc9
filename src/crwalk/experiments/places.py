"""Where a preset keeps its files, from the top of the workspace."""

from pathlib import Path


class Places:
    def __init__(self, preset: str) -> None:
        self.data = data = Path("data", preset)  # for DVC, like the models
        self.videos, self.benchmarks = data / "videos", data / "benchmarks"
        self.weights = data / "weights"
        self.results = results = Path("results", preset)  # the rest of it is for git
        self.models, self.report = results / "models", results / "report"
        self.scores = scores = results / "scores"
        self.curves, self.examples = scores / "curves", scores / "examples"
        self.keys = results / "keys"  # what DVC's stages depend on
        self.scratch = scratch = Path("scratch", preset)  # for neither
        self.generated, self.downloads = scratch / "generated", scratch / "downloads"
        self.replacements, self.logs = scratch / "replacements", scratch / "logs"
        self.training, self.predictions = scratch / "training", scratch / "predictions"

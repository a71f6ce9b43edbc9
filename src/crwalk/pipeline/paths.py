"""Where a preset keeps its files, relative to the top of the workspace."""

from pathlib import Path

SOURCES = Path("results/sources")  # the fingerprints of local data, for all presets
STORE = Path("store")


class Paths:
    def __init__(self, preset: str) -> None:
        self.data = data = Path("data", preset)  # DVC stores links to this and to the models
        self.videos, self.benchmarks = data / "videos", data / "benchmarks"
        self.datasets, self.weights = data / "datasets", data / "weights"
        self.results = results = Path("results", preset)  # git stores the rest of this
        self.models, self.report = results / "models", results / "report"
        self.scores = scores = results / "scores"
        self.curves, self.examples = scores / "curves", scores / "examples"
        self.hub_commits = scores / "hub"
        self.sources = SOURCES / f"{preset}.json"
        self.accepted = SOURCES / f"{preset}.accepted.json"
        self.store = store = STORE / preset
        # Each of DVC's large stages, with its folder and the place of the links to that.
        self.stored = {"data": (data, store / "data"), "models": (self.models, store / "models")}
        self.keys = results / "keys"  # the lists that DVC's stages depend on
        self.scratch = scratch = Path("scratch", preset)  # neither tool stores this
        self.generated, self.downloads = scratch / "generated", scratch / "downloads"
        self.replacements, self.logs = scratch / "replacements", scratch / "logs"
        self.training, self.predictions = scratch / "training", scratch / "predictions"
        self.replaced = scratch / "replaced"  # what a training had before it was forced
        self.now = scratch / "now"
        self.used = scratch / "used.txt"  # the keys that runs have asked for, the latest last

    def curve(self, name: str) -> Path:
        return self.curves / f"{name}.json"

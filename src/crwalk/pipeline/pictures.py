"""Map the pictures that `report.differences` and `report.walks` ask for to their jobs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from crwalk.pipeline.evaluations import Evaluation, Evaluations
from crwalk.report.study import Method
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import digest, file_hash
from crwalk.settings.report import Differences, Walk


@dataclass(frozen=True)
class Picture(Evaluation):
    """A job of the rule `example`. It inherits the fields of its first method's evaluation."""

    request: Differences | Walk
    shown: tuple[tuple[str, Evaluation], ...]  # each method's label, and its first seed

    @property
    def weights(self) -> tuple[Path, ...]:
        return tuple(file for _, each in self.shown for file in each.weights)

    @property
    def data(self) -> tuple[Path, ...]:
        """With the score files, which choose the videos and name the weights."""
        return (*self.benchmark.rule_outputs, *(each.out for _, each in self.shown))

    @property
    def is_optional(self) -> bool:
        return any(each.is_optional for _, each in self.shown)

    @property
    def absent(self) -> set[str]:
        return {source for _, each in self.shown for source in each.absent}

    def scores_sha256(self) -> list[str | None]:
        return [file_hash(each.out) if each.out.exists() else None for _, each in self.shown]


def list_pictures(
    evaluations: Evaluations, methods: Mapping[str, Method]
) -> Iterator[tuple[str, Picture]]:
    """With the names of their figures. One that can be neither read nor drawn here is left out."""
    settings = evaluations.settings
    for name, request in settings.report.pictures.items():
        kind = evaluations.kinds[request.benchmark]
        if isinstance(request, Differences) and not kind.headline:
            raise InputError(f"report.differences: {kind.title} has no scores to compare.")
        scored = [evaluations.first_seed(m, request.benchmark) for m in request.methods]
        shown = tuple(
            (methods[method].label, each)
            for method, each in zip(request.methods, scored, strict=True)
            if each
        )
        if len(shown) < len(scored):
            continue
        scores = [(label, each.job.key.settings) for label, each in shown]
        key = digest(request.changes("methods"), scores, evaluations.keys.revision("example"))
        inputs = (each.job.code for _, each in shown)
        job = evaluations.keys.job("example", name.partition("_")[0], key, "example", *inputs)
        out, first = evaluations.paths.examples / f"{job.name}.jpg", shown[0][1]
        evaluations.models[job.name] = first.model.trained
        picture = Picture(
            first.model, first.benchmark, first.config, first.device, out, job, request, shown
        )
        if out.exists() or not picture.absent:
            yield name, picture

"""Names for the scores, and the report's entries that they fill."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crwalk.benchmarks.trial import Trial, protocol_from
from crwalk.experiments.keys import ByName, Names, revision
from crwalk.experiments.places import Places
from crwalk.experiments.sources import Source
from crwalk.experiments.supply import Supplied, Supply
from crwalk.report.study import Entry, Role
from crwalk.runtime.storage import digest
from crwalk.settings import BENCHMARKS, Network, Propagation, Settings, Train


@dataclass(frozen=True)
class Model:
    """Something to evaluate: weights, or a run and a seed before the first step, or neither."""

    key: str
    network: Network | None = None  # or one of like cost, for forecasts
    weights: Supplied | None = None
    untrained: tuple[Train, int] | None = None
    temperature: float | None = None  # replaces the encoder's own


COPY_FIRST = Model("copy_first")


@dataclass(frozen=True)
class Evaluation:
    model: Model
    benchmark: Supplied
    trial: Trial
    protocol: str  # its name
    device: str
    out: Path

    @property
    def weights(self) -> tuple[Path, ...]:
        """Empty unless a rule makes them. So is `data`."""
        return self.model.weights.made if self.model.weights else ()

    @property
    def data(self) -> tuple[Path, ...]:
        return self.benchmark.made


class Evaluations:
    """Asking for a score that cannot be had adds nothing, and its cells say "not run"."""

    def __init__(self, settings: Settings, supply: Supply, sources: dict[str, Source]) -> None:
        self.settings, self.places, self.sources = settings, Places(settings.preset), sources
        self.benchmarks = {name: supply.add_benchmark(name, s) for name, s in sources.items()}
        self.protocols = {b: protocol_from(b, settings.evaluate) for b in settings.benchmarks}
        self.names = Names(self.places.scores)
        self.scores, self.examples = ByName[Evaluation](), ByName[Evaluation]()
        self.entries: list[Entry] = []

    def add(
        self,
        subject: str,
        model: Model,
        benchmark: str,
        role: Role = "final",
        more: Sequence[tuple[Role, Propagation]] = (),
        step: int | None = None,
        **options: Any,
    ) -> None:
        """One job for the benchmark's own setting and `more`, which share the features."""
        if benchmark not in self.benchmarks:
            return
        wanted = [(role, self.protocol(benchmark)), *more]
        trial = self._trial(benchmark).but(settings=[setting for _, setting in wanted], **options)
        if model is COPY_FIRST:  # which depends on no setting
            trial = Trial(benchmark=benchmark, settings=(Propagation(),), videos=trial.videos)
        detail = "" if role == "final" else f".{role}{step or ''}"
        name = self.names(f"{subject}.{benchmark}{detail}", self._key(model, trial))
        out = self.places.scores / f"{name}.json"
        absent = (
            s.source for s in (model.weights, self.benchmarks[benchmark]) if s and not s.location
        )
        if set(absent) - {"davis", self.settings.stand_in} and not out.exists():
            return
        self.scores.setdefault(name, self._evaluation(model, trial, out))
        about = {"subject": subject, "benchmark": benchmark, "step": step, "path": out}
        for index, (role, setting) in enumerate(wanted):
            self.entries.append(
                Entry.model_validate(about | {"role": role, "setting": setting, "index": index})
            )

    def add_examples(self, model: Model) -> None:
        for trial in (self._trial(name) for name in BENCHMARKS if name in self.benchmarks):
            out = self.places.examples / f"{trial.benchmark}-{self._key(model, trial)}.jpg"
            self.examples[out.stem] = self._evaluation(model, trial, out)

    def protocol(self, benchmark: str) -> Propagation:
        return self.protocols[benchmark].propagation

    def _trial(self, benchmark: str) -> Trial:
        given = getattr(self.settings.evaluate, benchmark, None)
        return Trial.of(benchmark, self.protocols[benchmark]).but(videos=given and given.videos)

    def _key(self, model: Model, trial: Trial) -> str:
        data = self.sources[trial.benchmark].id
        return digest(model.key, data, trial.changes(), revision(self.settings, "evaluate"))

    def _evaluation(self, model: Model, trial: Trial, out: Path) -> Evaluation:
        data, protocol = self.benchmarks[trial.benchmark], self.protocols[trial.benchmark]
        return Evaluation(model, data, trial, protocol.name, self.settings.compute.device, out)

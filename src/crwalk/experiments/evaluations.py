"""The jobs that evaluate, and the report's entries that they fill."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from crwalk.benchmarks.trial import Trial, protocols_for
from crwalk.errors import InputError
from crwalk.experiments import tasks
from crwalk.experiments.jobs import Job, Jobs
from crwalk.experiments.keys import Names, revision
from crwalk.experiments.optional import attempt
from crwalk.experiments.places import Places
from crwalk.experiments.sources import absence
from crwalk.experiments.supply import Supplied
from crwalk.protocols import Protocol
from crwalk.report.study import Entry, Role
from crwalk.settings import BENCHMARKS, Evaluate, Network, Propagation, Settings
from crwalk.storage import digest


@dataclass(frozen=True)
class Model:
    """Something to evaluate."""

    key: str
    load: tasks.Load
    network: Network | None  # or one of like cost, for forecasts
    inputs: list[Path] = field(default_factory=list)
    absent: bool = False  # on record, but not on this machine
    optional: bool = False  # somebody else's file, whose failure must not cost the report


COPY_FIRST = Model("copy_first", tasks.no_encoder, None)


def _protocol(benchmark: str, evaluate: Evaluate) -> Protocol:
    """The chosen protocol, with those of the settings that are not at the paper's values."""
    if benchmark not in BENCHMARKS:
        return protocols_for(benchmark, None)[0]
    given, papers = (getattr(section, benchmark) for section in (evaluate, Evaluate()))
    [protocol, *others] = protocols_for(benchmark, given.protocol)
    if others:
        raise InputError(f"evaluate.{benchmark}.protocol should be one protocol.")
    changes = {key: value for key, value in given if value != getattr(papers, key)}
    if changes.get("size"):
        changes["size"] = (given.size, given.size)
    elif "size" in changes:
        protocol = protocol.but(name=f"{protocol.name} at the frames' own size", size=None)
    return protocol.changed(**changes | {"protocol": None, "videos": None})


class Evaluations:
    """Asking for a score that cannot be had adds nothing, and its cells say "not run"."""

    def __init__(self, settings: Settings, jobs: Jobs, benchmarks: dict[str, Supplied]) -> None:
        self.settings, self.jobs, self.benchmarks = settings, jobs, benchmarks
        self.protocols = {name: _protocol(name, settings.evaluate) for name in settings.benchmarks}
        self.places = Places(settings.preset)
        self.names = Names(self.places.scores)
        self.trials: dict[str, Trial] = {}  # by the name of their job
        self.networks: dict[str, Network | None] = {}  # the same
        self.entries: list[Entry] = []
        self.examples: dict[str, Path] = {}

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
        lacks_data = benchmark != "davis" and not self.benchmarks[benchmark].location
        if (model.absent or lacks_data) and not out.exists():
            return
        protocol = self.protocols[benchmark].name
        task = partial(
            tasks.evaluate, predictions=self.places.predictions / name, protocol=protocol
        )
        self._add_job("evaluate", task, model, trial, out)
        self.trials[name], self.networks[name] = trial, model.network
        about = {"subject": subject, "benchmark": benchmark, "step": step, "path": out}
        for index, (role, setting) in enumerate(wanted):
            self.entries.append(
                Entry.model_validate(about | {"role": role, "setting": setting, "index": index})
            )

    def add_examples(self, model: Model) -> None:
        for benchmark in (name for name in BENCHMARKS if name in self.benchmarks):
            trial = self._trial(benchmark)
            out = self.places.examples / f"{benchmark}-{self._key(model, trial)}.jpg"
            self._add_job("example", tasks.example, model, trial, out)
            self.examples[benchmark] = out

    def protocol(self, benchmark: str) -> Propagation:
        return self.protocols[benchmark].propagation

    def _trial(self, benchmark: str) -> Trial:
        given = getattr(self.settings.evaluate, benchmark, None)
        return Trial.of(benchmark, self.protocols[benchmark]).but(videos=given and given.videos)

    def _key(self, model: Model, trial: Trial) -> str:
        data = self.benchmarks[trial.benchmark].id
        return digest(model.key, data, trial.changes(), revision(self.settings, "evaluate"))

    def _add_job(
        self, rule: str, task: Callable[..., None], model: Model, trial: Trial, out: Path
    ) -> None:
        data, device = self.benchmarks[trial.benchmark], self.settings.compute.device
        work = tasks.refusal(absence(self.settings, trial.benchmark))
        if data.location:
            work = partial(task, model.load, device, Path(data.location), trial, out)
        inputs = model.inputs + data.inputs
        work = partial(attempt, work, out, inputs, model.optional)
        self.jobs.add(Job(rule, out.stem, [out], work, inputs))

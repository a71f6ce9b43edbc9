"""Map each evaluation to its score file and cache key, and to its entries in the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.config import EvalConfig, propagator_from, protocol_from
from crwalk.pipeline.assets import Asset, Assets
from crwalk.pipeline.keys import JobTable, Keyed
from crwalk.pipeline.paths import Paths
from crwalk.pipeline.sources import Source
from crwalk.report.ablation import differences
from crwalk.report.study import Entry, Trained, Variant, describe
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import digest
from crwalk.settings.evaluation import BENCHMARKS, MAIN_BENCHMARK, KnnConfig
from crwalk.settings.preset import Settings
from crwalk.settings.protocols import Protocol
from crwalk.settings.target import Target
from crwalk.settings.training import Network, Train

TRACK_REVISION = 2  # a part of the keys of that protocol's scores


@dataclass(frozen=True)
class Model:
    """What to evaluate. With no weights, untrained run or predictions, it copies frame 0."""

    key: str
    network: Network | None = None  # or one of similar cost, for `crwalk plan`
    weights: Asset | None = None
    untrained: tuple[Train, int] | None = None  # then `weights`, if any, give only the architecture
    temperature: float | None = None  # replaces the encoder's own
    surround: int | None = None  # likewise
    trained: Trained | None = None  # if the workflow trains it
    seed: int | None = None
    predictions: Asset | None = None  # of another program, in the place of an encoder
    is_dispensable: bool = False  # whether the report may go without it where its data is absent


COPY_FIRST = Model("copy_first")


@dataclass(frozen=True)
class Evaluation:
    model: Model
    benchmark: Asset
    config: EvalConfig
    device: str
    out: Path
    job: Keyed

    @property
    def weights(self) -> tuple[Path, ...]:
        """The weights file, if a rule makes it. `data` is the same for the benchmark."""
        return self.model.weights.rule_outputs if self.model.weights else ()

    @property
    def data(self) -> tuple[Path, ...]:
        return self.benchmark.rule_outputs

    @property
    def is_optional(self) -> bool:
        return bool(self.model.weights and self.model.weights.optional)

    @property
    def shares_gpu(self) -> bool:
        """Nothing is known of the memory that a baseline or the user's code needs."""
        model, train = self.model, self.config.train
        is_baseline = model.weights and not model.trained
        is_own = (model.network and model.network.backbone) or (train and train.objective)
        is_own = is_own or self.config.propagator
        return not (is_baseline or is_own)

    @property
    def absent(self) -> set[str]:
        """The sources that it needs, and that this machine cannot get."""
        assets = (self.model.weights, self.model.predictions, self.benchmark)
        return {asset.source for asset in assets if asset and not asset.location}


class Evaluations:
    """Asking for a score that cannot be had adds nothing, and the report lists it as not run."""

    def __init__(self, settings: Settings, assets: Assets, sources: dict[str, Source]) -> None:
        self.settings, self.paths, self.sources = settings, Paths(settings.preset), sources
        self.benchmarks = {name: assets.add_benchmark(name, s) for name, s in sources.items()}
        self.kinds = {b: benchmark_class(b, settings.layout_of(b)) for b in settings.benchmarks}
        self.protocols = {b: protocol_from(k, settings.evaluate) for b, k in self.kinds.items()}
        self._own_protocols = {run: self._protocols_of(run) for run in settings.runs}
        self.keys = assets.keys
        self.scores, self.examples = JobTable[Evaluation](), JobTable[Evaluation]()
        self.entries: list[Entry] = []
        self.models: dict[str, Trained | None] = {}  # of each job, even if it is left out

    def add(
        self,
        method: str,
        model: Model,
        benchmark: str,
        variant: Variant = "final",
        more: Sequence[tuple[Variant, KnnConfig]] = (),
        step: int | None = None,
        like: str | None = None,
        **options: Any,
    ) -> None:
        """Add one job for the benchmark's own setting and for `more`, which share the features.

        `like` is the run whose `evaluate` applies, where that is not the method itself.
        """
        if benchmark not in self.benchmarks:
            return
        wanted = [(variant, self.protocol(like or method, benchmark).knn), *more]
        config = self._config(like or method, benchmark).replace(
            settings=[setting for _, setting in wanted], **options
        )
        if not model.network:  # then nothing is propagated, and no setting counts
            kept = config.model_dump(include={"benchmark", "layout", "protocol", "videos"})
            config = EvalConfig(settings=(KnnConfig(),), **kept)
        detail = "" if variant == "final" else f".{variant}{step or ''}"
        job = self._job("evaluate", f"{method}.{benchmark}{detail}", model, config)
        out = self.paths.scores / f"{job.name}.json"
        evaluation = self._evaluation(model, config, out, job)
        required = set() if model.is_dispensable else {MAIN_BENCHMARK, self.settings.stand_in}
        if evaluation.absent - required and not out.exists():
            return
        self.scores.setdefault(job.name, evaluation)
        for index, (each, setting) in enumerate(wanted):
            entry = Entry(
                method=method,
                benchmark=benchmark,
                variant=each,
                setting=setting,
                step=step,
                seed=model.seed,
                path=out,
                index=index,
                trained=model.trained,
            )
            self.entries.append(entry)

    def add_examples(self, method: str, model: Model) -> None:
        for config in (self._config(method, b) for b in BENCHMARKS if b in self.benchmarks):
            job = self._job("example", config.benchmark, model, config)
            out = self.paths.examples / f"{job.name}.jpg"
            self.examples[job.name] = self._evaluation(model, config, out, job)

    def first_seed(self, method: str, benchmark: str) -> Evaluation | None:
        """The method's own score on the benchmark, if it can be had."""
        wanted = method, benchmark, "final"
        paths = (e.path for e in self.entries if (e.method, e.benchmark, e.variant) == wanted)
        return next((self.scores[path.stem] for path in paths), None)

    def protocol(self, method: str, benchmark: str) -> Protocol:
        return self._own_protocols.get(method, self.protocols)[benchmark]

    def changes_of(self, run: str) -> dict[str, str]:
        """What a run's own `evaluate` changes, in words, by the title of the benchmark."""
        scored = self.settings.benchmarks_of(run)
        changed = (b for b in scored if self.protocol(run, b) != self.protocols[b])
        return {self.kinds[b].title: self._describe_change(run, b) for b in changed}

    def limit(self, benchmark: str) -> int | None:
        """How many of its first videos are scored, or None for all."""
        return self.settings.evaluate.of(benchmark, self.kinds[benchmark].settings_of).videos

    def _describe_change(self, run: str, benchmark: str) -> str:
        kind, settings = self.kinds[benchmark], self.settings
        both = settings.evaluate_of(run), settings.evaluate
        own, shared = (each.of(benchmark, kind.settings_of) for each in both)
        if own.protocol != shared.protocol:
            return f"protocol {self.protocol(run, benchmark).name}"
        changes = differences(own.public(), shared.public())
        return describe({k: v.short if isinstance(v, Target) else v for k, v in changes.items()})

    def _protocols_of(self, run: str) -> dict[str, Protocol]:
        if not (evaluate := self.settings.options_of(run).evaluate):
            return self.protocols
        try:
            return {name: protocol_from(kind, evaluate) for name, kind in self.kinds.items()}
        except InputError as error:
            raise InputError(f"runs.{run}.evaluate: {error}") from None

    def _config(self, method: str, benchmark: str) -> EvalConfig:
        kind, evaluate = self.kinds[benchmark], self.settings.evaluate_of(method)
        config = EvalConfig.of(kind, self.protocol(method, benchmark))
        return config.replace(
            videos=self.limit(benchmark), propagator=propagator_from(kind, evaluate)
        )

    def _job(self, rule: str, label: str, model: Model, config: EvalConfig) -> Keyed:
        stage = config.stage if rule == "evaluate" else rule
        data = self.sources[config.benchmark].id
        parts = [model.key, data, config.changes("protocol"), self.keys.revision(stage)]
        if config.propagation.is_refined:
            parts.append(TRACK_REVISION)
        inputs = model.weights.code if model.weights else "", self.benchmarks[config.benchmark].code
        job = self.keys.job(rule, label, digest(*parts), stage, *inputs)
        self.models[job.name] = model.trained
        return job

    def _evaluation(self, model: Model, config: EvalConfig, out: Path, job: Keyed) -> Evaluation:
        data, device = self.benchmarks[config.benchmark], self.settings.compute.device
        return Evaluation(model, data, config, device, out, job)

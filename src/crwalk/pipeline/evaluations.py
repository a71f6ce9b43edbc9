"""Map each evaluation to its score file and cache key, and to its entries in the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.config import EvalConfig, protocol_from
from crwalk.pipeline.assets import Asset, Assets
from crwalk.pipeline.keys import JobTable, Keyed
from crwalk.pipeline.paths import Paths
from crwalk.pipeline.sources import Source
from crwalk.report.study import Entry, Trained, Variant
from crwalk.runtime.storage import digest
from crwalk.settings.evaluation import BENCHMARKS, MAIN_BENCHMARK, KnnConfig
from crwalk.settings.preset import Settings
from crwalk.settings.training import Network, Train

TRACK_REVISION = 2  # a part of the keys of that protocol's scores


@dataclass(frozen=True)
class Model:
    """An encoder to evaluate. With no weights and no untrained run, it copies the first frame."""

    key: str
    network: Network | None = None  # or one of similar cost, for `crwalk plan`
    weights: Asset | None = None
    untrained: tuple[Train, int] | None = None  # then `weights`, if any, give only the architecture
    temperature: float | None = None  # replaces the encoder's own
    surround: int | None = None  # likewise
    trained: Trained | None = None  # if the workflow trains it
    seed: int | None = None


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
        return not (is_baseline or is_own)

    @property
    def absent(self) -> set[str]:
        """The sources that it needs, and that this machine cannot get."""
        assets = (self.model.weights, self.benchmark)
        return {asset.source for asset in assets if asset and not asset.location}


class Evaluations:
    """Asking for a score that cannot be had adds nothing, and the report lists it as not run."""

    def __init__(self, settings: Settings, assets: Assets, sources: dict[str, Source]) -> None:
        self.settings, self.paths, self.sources = settings, Paths(settings.preset), sources
        self.benchmarks = {name: assets.add_benchmark(name, s) for name, s in sources.items()}
        self.kinds = {b: benchmark_class(b, settings.layout_of(b)) for b in settings.benchmarks}
        self.protocols = {b: protocol_from(k, settings.evaluate) for b, k in self.kinds.items()}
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
        **options: Any,
    ) -> None:
        """Add one job for the benchmark's own setting and for `more`, which share the features."""
        if benchmark not in self.benchmarks:
            return
        wanted = [(variant, self.protocol(benchmark)), *more]
        config = self._config(benchmark).replace(
            settings=[setting for _, setting in wanted], **options
        )
        if model is COPY_FIRST:  # which depends on no setting
            kept = config.model_dump(include={"benchmark", "layout", "protocol", "videos"})
            config = EvalConfig(settings=(KnnConfig(),), **kept)
        detail = "" if variant == "final" else f".{variant}{step or ''}"
        job = self._job("evaluate", f"{method}.{benchmark}{detail}", model, config)
        out = self.paths.scores / f"{job.name}.json"
        evaluation = self._evaluation(model, config, out, job)
        # Earlier releases stored no score of the untrained network that `train.init` decides.
        required = (
            set() if model.untrained and model.weights else {MAIN_BENCHMARK, self.settings.stand_in}
        )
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

    def add_examples(self, model: Model) -> None:
        for config in (self._config(name) for name in BENCHMARKS if name in self.benchmarks):
            job = self._job("example", config.benchmark, model, config)
            out = self.paths.examples / f"{job.name}.jpg"
            self.examples[job.name] = self._evaluation(model, config, out, job)

    def first_seed(self, method: str, benchmark: str) -> Evaluation | None:
        """The method's own score on the benchmark, if it can be had."""
        wanted = method, benchmark, "final"
        paths = (e.path for e in self.entries if (e.method, e.benchmark, e.variant) == wanted)
        return next((self.scores[path.stem] for path in paths), None)

    def protocol(self, benchmark: str) -> KnnConfig:
        return self.protocols[benchmark].knn

    def limit(self, benchmark: str) -> int | None:
        """How many of its first videos are scored, or None for all."""
        return self.settings.evaluate.of(benchmark, self.kinds[benchmark].settings_of).videos

    def _config(self, benchmark: str) -> EvalConfig:
        config = EvalConfig.of(self.kinds[benchmark], self.protocols[benchmark])
        return config.replace(videos=self.limit(benchmark))

    def _job(self, rule: str, label: str, model: Model, config: EvalConfig) -> Keyed:
        stage = config.stage if rule == "evaluate" else rule
        data = self.sources[config.benchmark].id
        parts = [model.key, data, config.changes("protocol"), self.keys.revision(stage)]
        if config.propagation.is_refined and model is not COPY_FIRST:
            parts.append(TRACK_REVISION)
        inputs = model.weights.code if model.weights else "", self.benchmarks[config.benchmark].code
        job = self.keys.job(rule, label, digest(*parts), stage, *inputs)
        self.models[job.name] = model.trained
        return job

    def _evaluation(self, model: Model, config: EvalConfig, out: Path, job: Keyed) -> Evaluation:
        data, device = self.benchmarks[config.benchmark], self.settings.compute.device
        return Evaluation(model, data, config, device, out, job)

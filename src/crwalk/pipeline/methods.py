"""The rows of a study: each run, baseline and control, with what it is evaluated on."""

from collections.abc import Mapping
from pathlib import Path

from crwalk.encoders.references import may_be_hub_resnet
from crwalk.encoders.registry import builtin_network
from crwalk.pipeline.assets import Assets
from crwalk.pipeline.evaluations import COPY_FIRST, Evaluations, Model
from crwalk.pipeline.sources import Source, predictions_name
from crwalk.pipeline.trainings import Trainings
from crwalk.report.ablation import Ablations
from crwalk.report.labels import default_label, with_evaluation
from crwalk.report.study import Method, Variant
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import digest
from crwalk.settings.evaluation import BENCHMARKS, MAIN_BENCHMARK, KnnConfig
from crwalk.settings.training import FROM_INIT, Network
from crwalk.training.job import TrainJob, snapshot_name

CURVE_SETTINGS = ("edge_dropout", "clip_length")  # ablations whose snapshots are scored


class Methods:
    """Fills `rows`, and adds the jobs that they need to `trainings` and `evaluations`."""

    def __init__(
        self,
        assets: Assets,
        sources: Mapping[str, Source | None],
        trainings: Trainings,
        evaluations: Evaluations,
    ) -> None:
        self.settings, self.assets, self.sources = assets.settings, assets, sources
        self.trainings, self.evaluations = trainings, evaluations
        settings, self.focus = self.settings, self.settings.report.focus
        self.rows = {"copy_first": Method(label="Copy first frame", kind="trivial")}
        self._on_benchmarks("copy_first", COPY_FIRST)
        runs = sorted(settings.runs, key=lambda name: (name != "main", name != self.focus))
        self._add_untrained(runs[:1] if settings.stand_in else runs)
        for name in settings.baselines:
            self._add_baseline(name)
        with_curves = self._runs_with_curves()
        for name in runs:
            self._add_run(name, name in with_curves)

    def _label(self, run: str) -> str:
        label = self.settings.options_of(run).label or default_label(self.settings, run)
        return with_evaluation(label, self.evaluations.changes_of(run))

    def _add_untrained(self, runs: list[str]) -> None:
        """One row for each network, evaluated as its first run is. `untrained` is the focus's."""
        networks = {run: digest(self._network(run)) for run in runs}
        first = {network: run for run, network in reversed(networks.items())}
        for run in (run for run in runs if first[networks[run]] == run):
            is_focus = networks[run] == networks[self.focus]
            name = "untrained" if is_focus else f"untrained_{run}"
            if name in self.settings.runs or name in self.settings.baselines:
                raise InputError(f"The name '{name}' is taken; rename that run or baseline.")
            label = f"{self._label(run)}, untrained"
            if run == "main" and is_focus:
                label = with_evaluation("Untrained", self.evaluations.changes_of(run))
            self.rows[name] = Method(label=label, kind="trivial" if is_focus else "control", of=run)
            self._evaluate_untrained(name, run, self.focus if is_focus else run)

    def _network(self, run: str) -> dict[str, object]:
        train = self.settings.without_stages(run)
        if init := self.sources.get(f"init {train.init}"):
            return train.network.changes(*FROM_INIT) | {"init": init.id}
        return train.network.changes()

    def _evaluate_untrained(self, name: str, run: str, beside: str) -> None:
        settings, train = self.settings, self.settings.without_stages(run)
        init = self.sources.get(f"init {train.init}")
        weights = self.assets.add_weights("train.init", init) if init else None
        for seed in settings.seeds_of(run) or settings.seeds:
            model = Model(
                key=digest(self._network(run), train.temperature, seed),
                network=train.network,
                weights=weights,
                untrained=(train, seed),
                seed=seed,
                # Earlier releases stored no such score, and their workspaces may lack the data.
                is_dispensable=bool(init) or run != "main",
            )
            for benchmark in settings.benchmarks_of(beside):
                self.evaluations.add(name, model, benchmark, like=run)

    def _add_baseline(self, name: str) -> None:
        settings, baseline = self.settings, self.settings.baselines[name]
        if baseline.predictions:
            self.rows[name] = Method(label=baseline.label or name, kind="predictions")
            for benchmark in baseline.predictions:
                if source := self.sources[key := predictions_name(name, benchmark)]:
                    model = Model(source.id, predictions=self.assets.add_weights(key, source))
                    self.evaluations.add(name, model, benchmark)
            return
        source = self.sources[name]
        self.rows[name] = Method(
            label=baseline.label or name,
            kind="own" if baseline.weights else "baseline",
            version=source.version if source else None,
        )
        if not source:
            return
        model = self._baseline_model(name, source)
        if name == settings.stand_in:
            self._add_focus(name, model, is_first_seed=True)
        else:
            self._on_benchmarks(name, model)
        if not settings.stand_in and settings.sweep and settings.sweep.covers(name):
            self._sweep(name, model)

    def _baseline_model(self, name: str, source: Source) -> Model:
        baseline, key = self.settings.baselines[name], source.id
        if name == "uvc" or _is_uvc(source.path):
            key = digest(key, "L/256")  # where scores with a wrong normalisation have the plain key
        if may_be_hub_resnet(source.reference or baseline.url or ""):
            key = digest(key, "res3")  # where scores of an earlier stage have the plain key
        if baseline.temperature:
            key = digest(key, baseline.temperature)
        if baseline.surround:
            key = digest(key, {"surround": baseline.surround})
        network = Network(depth=baseline.depth, backbone=baseline.backbone)
        if baseline.backbone:
            key = digest(key, network.changes("depth"))
        return Model(
            key=key,
            network=builtin_network() if source.version else network,
            weights=self.assets.add_weights(name, source),
            temperature=baseline.temperature,
            surround=baseline.surround,
        )

    def _add_run(self, name: str, has_curve: bool) -> None:
        settings, train, label = self.settings, self.settings.runs[name], self._label(name)
        jobs = [self.trainings.add(name, seed) for seed in settings.seeds_of(name)]
        if name == self.focus:
            self.rows["adapted"] = Method(label=f"{label} + adaptation", kind="adapted", of=name)
        for job in jobs:
            model = self.trainings.model(job)
            if name == self.focus:
                self._add_focus(name, model, is_first_seed=job is jobs[0])
            else:
                for benchmark in settings.benchmarks_of(name):
                    self.evaluations.add(name, model, benchmark)
            if has_curve:
                self._add_snapshots(name, job)
        shown, init = train.public(), self.sources.get(f"init {train.init}")
        if init and shown.init != train.init:  # files of one name may differ
            shown = shown.replace(init=f"{Path(str(train.init)).name} ({init.id})")
        self.rows[name] = Method(
            label=label,
            kind="run",
            train=shown,
            curves=tuple(map(self.trainings.curve, jobs)),
            has_label=bool(settings.options_of(name).label),
            evaluation=self.evaluations.changes_of(name),
        )

    def _runs_with_curves(self) -> set[str]:
        """An ablation with one value has no figure, and so needs no curve."""
        runs = self.settings.runs
        ablations = Ablations(runs, {name: self.evaluations.changes_of(name) for name in runs})
        groups = (ablations.of(setting).values() for setting in CURVE_SETTINGS)
        compared = (run for group in groups if len(group) > 1 for run in group)
        return {self.focus, *self.settings.score_snapshots, *compared}

    def _add_snapshots(self, name: str, job: TrainJob) -> None:
        numbers = {job.config.snapshot_step(n): n for n in range(1, job.config.snapshots + 1)}
        for step, number in numbers.items():
            model = self.trainings.model(job, snapshot_name(number))
            self.evaluations.add(name, model, MAIN_BENCHMARK, "snapshot", step=step)

    def _add_focus(self, method: str, model: Model, is_first_seed: bool) -> None:
        """Add the encoder that the report is about: a run, or the baseline in its place."""
        settings, add = self.settings, self.evaluations.add
        for benchmark in settings.benchmarks:
            add(method, model, benchmark, more=self._one_frame(method, benchmark, is_first_seed))
        if method in settings.runs:
            if self.evaluations.protocol(method, "jhmdb").points == "maps":
                add(method, model, "jhmdb", "subcell", subcell=True)
            if adapt := settings.adapt:
                train = settings.without_stages(method)
                add("adapted", model, MAIN_BENCHMARK, like=method, adapt=adapt, train=train)
        if is_first_seed:
            self._sweep(method, model)
            if settings.report.examples:
                self.evaluations.add_examples(method, model)

    def _one_frame(
        self, method: str, benchmark: str, is_first_seed: bool
    ) -> list[tuple[Variant, KnnConfig]]:
        """The variant with one previous frame, where the paper's claim on context needs it."""
        protocol, sweep = self.evaluations.protocol(method, benchmark), self.settings.sweep
        one_frame = protocol.knn.replace(context=1)
        if benchmark == MAIN_BENCHMARK:
            # The sweep has it already, but only for the first seed.
            is_wanted = not is_first_seed and sweep and 1 in sweep.context
            return [("one_frame", one_frame)] if is_wanted else []
        # The paper's variants of the pose protocol do not apply to `track`.
        is_wanted = benchmark in BENCHMARKS and protocol.points == "maps"
        return [("no_context", one_frame)] if is_wanted else []

    def _on_benchmarks(self, method: str, model: Model) -> None:
        for benchmark in self.settings.benchmarks:
            self.evaluations.add(method, model, benchmark)

    def _sweep(self, method: str, model: Model) -> None:
        """Appendix F: each setting varies alone."""
        if sweep := self.settings.sweep:
            varied = sweep.around(self.evaluations.protocol(method, MAIN_BENCHMARK).knn)
            more: list[tuple[Variant, KnnConfig]] = [("sweep", setting) for setting in varied]
            self.evaluations.add(method, model, MAIN_BENCHMARK, "sweep", more)


def _is_uvc(file: Path | None) -> bool:
    if not (file and file.is_file()):
        return False
    with file.open("rb") as opened:  # a checkpoint begins with the names of its tensors
        return b"module.gray_encoder." in opened.read(2**20)

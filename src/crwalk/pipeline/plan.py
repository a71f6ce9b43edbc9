"""The experiment matrix: which encoders are trained, and what each is evaluated on."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from crwalk.benchmarks import REGISTRY
from crwalk.encoders.registry import VERSIONS, builtin_network
from crwalk.pipeline.assets import Assets
from crwalk.pipeline.builtin import pin_baselines
from crwalk.pipeline.evaluations import COPY_FIRST, Evaluations, Model
from crwalk.pipeline.keys import baseline_key, report_hash
from crwalk.pipeline.sources import Source, find_sources
from crwalk.pipeline.trainings import Trainings
from crwalk.report.study import Example, Method, Study, varies_only
from crwalk.runtime.errors import InputError, did_you_mean
from crwalk.runtime.storage import digest
from crwalk.settings import BENCHMARKS, Network, Settings, Train
from crwalk.settings.params import ParamsFiles, load_settings
from crwalk.training.job import snapshot_name

CURVE_SETTINGS = ("edge_dropout", "clip_length")  # ablations whose snapshots are scored


class Plan:
    """`runs`, `evaluations`, `examples` and the tables of `assets` are keyed by job name."""

    def __init__(self, settings: Settings, sources: Mapping[str, Source | None]) -> None:
        self.settings, self.sources = settings, sources
        self.assets = assets = Assets(settings)
        if videos := sources.get("videos"):
            assets.add_videos(videos)
        benchmarks = {name: source for name in settings.benchmarks if (source := sources[name])}
        self._trainings = Trainings(settings, assets, videos.id if videos else "")
        self._evaluations = Evaluations(settings, assets, benchmarks)
        self.paths, self.runs = assets.paths, self._trainings.runs
        self.evaluations, self.examples = self._evaluations.scores, self._evaluations.examples

        self._methods: dict[str, Method] = {}
        self._add_trivial_baselines()
        self._add_baselines()
        for name in sorted(settings.runs, key=lambda name: name != "main"):
            self._add_run(name, settings.runs[name])
        self.study = self._study(videos)

        # The report's files keep stable names, so each part also writes a stamp with its key.
        code = {part: report_hash(part) for part in ("tables", "figures")}
        code["page"] = digest(code, report_hash("page"))
        study, folder = self.study.model_dump(mode="json"), self.paths.report / "stamps"
        self.stamps = {part: folder / f"{part}-{digest(study, code[part])}" for part in code}

    @property
    def names(self) -> dict[str, Collection[str]]:
        """For each rule, the values of {name} that the settings ask for."""
        assets = self.assets
        return {
            "generate": assets.generated,
            "download_videos": [
                name for name, part in assets.parts.items() if part.videos.rule_outputs
            ],
            "download_replacements": assets.replacements,
            "resample": assets.parts,
            "download_benchmark": assets.benchmarks,
            "download_weights": assets.weights,
            "train": self.runs,
            "curve": self.runs,
            "evaluate": self.evaluations,
            "example": self.examples,
        } | {part: [""] for part in self.stamps}

    def trained(self, run: str) -> list[str]:
        """The names under which one of `runs` in params.yaml is trained, one for each seed."""
        if run not in self.settings.runs:
            raise InputError(f"Unknown run '{run}'. {did_you_mean(run, self.settings.runs)}")
        return [curve.stem for curve in self.study.methods[run].curves]

    def lacks_source(self, rule: str, name: str) -> bool:
        """Whether a job needs data or weights that are on record, but not on this machine."""
        if rule == "resample":
            return not self.assets.parts[name].videos.location
        if rule == "train":
            init = self.sources.get(f"init {self.runs[name].config.train.init}")
            return bool(init and init.origin == "absent")
        jobs = {"evaluate": self.evaluations, "example": self.examples}
        return rule in jobs and bool(jobs[rule][name].absent)

    def _add_trivial_baselines(self) -> None:
        self._methods["copy_first"] = Method(label="Copy first frame", kind="trivial")
        self._on_benchmarks("copy_first", COPY_FIRST)
        self._methods["untrained"] = Method(label="Untrained", kind="trivial")
        main = self.settings.runs["main"]
        network, weights = main.network.changes(), None
        if init := self._init_of_main():
            network, weights = {"init": init.id}, self.assets.add_weights("train.init", init)
        for seed in self.settings.seeds:
            key = digest(network, main.temperature, seed)
            self._on_benchmarks("untrained", Model(key, main.network, weights, (main, seed)))

    def _init_of_main(self) -> Source | None:
        main = self.settings.runs["main"]
        if not (init := self.sources.get(f"init {main.init}")):
            return None
        config = self._trainings.add("main", main, self.settings.seeds[0], init).config
        if config.train.init == main.init:
            return init
        return Source("local", str(config.init), VERSIONS[str(config.train.init)])

    def _add_baselines(self) -> None:
        stand_in, sweep = self.settings.stand_in, self.settings.sweep
        for name, baseline in self.settings.baselines.items():
            source = self.sources[name]
            version = next(
                (v for v, file in VERSIONS.items() if source and source.path == file), None
            )
            self._methods[name] = Method(
                label=baseline.label or name,
                kind="own" if baseline.weights else "baseline",
                version=version,
            )
            if source:
                key, temperature = baseline_key(name, source.id, source.path), baseline.temperature
                model = Model(
                    digest(key, temperature) if temperature else key,
                    builtin_network() if version else Network(depth=baseline.depth),
                    self.assets.add_weights(name, source),
                    temperature=temperature,
                )
                if name == stand_in:
                    self._add_main_method(name, model, is_first_seed=True)
                else:
                    self._on_benchmarks(name, model)
                if not stand_in and sweep and sweep.covers(name):
                    self._sweep(name, model)

    def _add_run(self, name: str, train: Train) -> None:
        settings, seeds = self.settings, self.settings.seeds_of(name)
        init = self.sources.get(f"init {train.init}")
        runs = [self._trainings.add(name, train, seed, init) for seed in seeds]
        if name == "main":
            self._methods["adapted"] = Method(label="Ours + adaptation", kind="adapted")
        has_curve = any(varies_only(train, settings.runs["main"], s) for s in CURVE_SETTINGS)
        has_curve |= name in settings.score_snapshots
        for run in runs:
            if name == "main":
                self._add_main_method(
                    name, self._trainings.model(run), is_first_seed=run is runs[0]
                )
            else:
                self._evaluations.add(name, self._trainings.model(run), "davis")
            snapshots = {run.config.snapshot_step(n): n for n in range(1, settings.snapshots + 1)}
            for step, number in snapshots.items() if has_curve else ():
                model = self._trainings.model(run, snapshot_name(number))
                self._evaluations.add(name, model, "davis", "snapshot", step=step)
        label, curves = "Ours" if name == "main" else name, tuple(map(self._trainings.curve, runs))
        trained = runs[0].config.train if runs else train  # which names the version of `builtin`
        self._methods[name] = Method(label=label, kind="run", train=trained, curves=curves)

    def _add_main_method(self, method: str, model: Model, is_first_seed: bool) -> None:
        """Add the encoder that the report is about: the main run, or the baseline in its place."""
        add, sweep = self._evaluations.add, self.settings.sweep
        # Only the first seed is swept, but the claim on context needs every seed.
        wanted = not is_first_seed and sweep and 1 in sweep.context
        one_frame = self._evaluations.protocol("davis").replace(context=1)
        add(method, model, "davis", more=[("one_frame", one_frame)] if wanted else [])
        # The paper's variants of the pose protocol do not apply to `track`.
        uses_maps = {name: p.points == "maps" for name, p in self._evaluations.protocols.items()}
        for benchmark in ("jhmdb", "vip"):
            plain = self._evaluations.protocol(benchmark).replace(context=1)
            add(method, model, benchmark, more=[("no_context", plain)] * uses_maps[benchmark])
        for benchmark in self.settings.benchmarks[len(BENCHMARKS) :]:
            add(method, model, benchmark)
        if train := self.settings.runs.get(method):
            if uses_maps["jhmdb"]:
                add(method, model, "jhmdb", "subcell", subcell=True)
            if self.settings.adapt:
                add("adapted", model, "davis", adapt=self.settings.adapt, train=train)
        if is_first_seed:
            self._sweep(method, model)
            if self.settings.report.examples:
                self._evaluations.add_examples(model)

    def _on_benchmarks(self, method: str, model: Model) -> None:
        for benchmark in self.settings.benchmarks:
            self._evaluations.add(method, model, benchmark)

    def _sweep(self, method: str, model: Model) -> None:
        """Appendix F: each setting varies alone."""
        if sweep := self.settings.sweep:
            varied = sweep.around(self._evaluations.protocol("davis"))
            self._evaluations.add(method, model, "davis", "sweep", [("sweep", s) for s in varied])

    def _study(self, videos: Source | None) -> Study:
        settings, known = self.settings, self.settings.report.notes
        notes = {name: known[s.id] for name, s in self.sources.items() if s and s.id in known}
        if videos and videos.origin == "generated":
            notes["videos"] = "synthetic"
        return Study(
            preset=settings.preset,
            stand_in=settings.stand_in,
            methods=self._methods,
            entries=tuple(self._evaluations.entries),
            examples={
                e.config.benchmark: Example(path=e.out, trained=e.model.trained)
                for e in self.examples.values()
            },
            accepted=self.paths.accepted,
            protocols=self._evaluations.protocols,
            adapt=settings.adapt,
            sweep=settings.sweep,
            seeds=len(settings.seeds),
            tuned_on=settings.report.tuned_on,
            notes=notes,
        )


def load_plan(
    changes: Mapping[str, Any],
    files: ParamsFiles = ParamsFiles(),
    record: bool = False,
    cached: Callable[[str], Mapping[str, Source]] = lambda preset: {},
) -> Plan:
    """`record` stores the fingerprints of local data, and `cached` saves taking them again."""
    settings = pin_baselines(load_settings(changes, files, REGISTRY))
    no_paths = {key: v for key, v in changes.items() if key not in ("local", *settings.local)}
    in_file = load_settings(no_paths, files, REGISTRY).local
    return Plan(settings, find_sources(settings, in_file, cached(settings.preset), record))

"""The experiment matrix: which encoders are trained, and what each is evaluated on."""

from collections.abc import Collection, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from crwalk.encoders.references import may_be_hub_resnet
from crwalk.encoders.registry import VERSIONS, builtin_network
from crwalk.evaluation.benchmarks import REGISTRY
from crwalk.pipeline import source_cache, store
from crwalk.pipeline.assets import Assets
from crwalk.pipeline.evaluations import COPY_FIRST, Evaluations, Model
from crwalk.pipeline.keys import Keyed, Keys
from crwalk.pipeline.pictures import Picture, list_pictures
from crwalk.pipeline.sources import Source, SourceFinder
from crwalk.pipeline.sources_record import SourcesRecord
from crwalk.pipeline.trainings import Trainings
from crwalk.report.ablation import varies_only
from crwalk.report.figure_list import list_figures
from crwalk.report.study import TABLES, Example, Method, Study, Trained, Variant
from crwalk.runtime.errors import InputError, did_you_mean
from crwalk.runtime.provenance.code import source_files
from crwalk.runtime.storage import digest
from crwalk.settings.evaluation import BENCHMARKS, MAIN_BENCHMARK, KnnConfig
from crwalk.settings.params import ParamsFiles, load_settings
from crwalk.settings.preset import Settings
from crwalk.settings.target_source import pin_sources
from crwalk.settings.training import FROM_INIT, Network, Train
from crwalk.training.job import TrainJob, snapshot_name

CURVE_SETTINGS = ("edge_dropout", "clip_length")  # ablations whose snapshots are scored
REPORT = ("tables", "figures", "page")
NOT_READ = {"tables": {"figures"}, "figures": {"claims"}}  # of the study, by a part of the report


class Plan:
    """`runs`, `evaluations`, `examples` and the tables of `assets` are keyed by job name."""

    def __init__(
        self, settings: Settings, sources: Mapping[str, Source | None], keys: Keys
    ) -> None:
        self.settings, self.sources, self.keys = settings, sources, keys
        self.assets = assets = Assets(settings, keys)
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
        self._pictures = dict(list_pictures(self._evaluations, self._methods))
        self.examples.update({each.out.stem: each for each in self._pictures.values()})
        self.study = self._study(videos)

    @cached_property
    def report_keys(self) -> dict[str, str]:
        """Of each part. Its files keep their names, so its stamp holds this in their place."""
        code = {part: source_files(f"report.{part}") for part in REPORT}
        study = partial(self.study.model_dump, mode="json")
        return {part: digest(study(exclude=NOT_READ.get(part)), code[part]) for part in REPORT}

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
        } | {part: [""] for part in REPORT}

    def trained(self, run: str) -> list[str]:
        """The names under which one of `runs` in params.yaml is trained, one for each seed."""
        if run not in self.settings.runs:
            raise InputError(f"Unknown run '{run}'. {did_you_mean(run, self.settings.runs)}")
        return [curve.stem for curve in self.study.methods[run].curves]

    def weights_of(self, job: Keyed) -> Trained | None:
        """The model that a score or a picture is of, if the workflow trains it."""
        return self._evaluations.models.get(job.name)

    def superseded(self, name: str) -> str | None:
        """The stored training that this one would repeat: `paper` used to train in float32."""
        is_paper = self.settings.preset == "paper"
        return self._trainings.stored_in_float32(self.runs[name]) if is_paper else None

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
        if init := self.sources.get(f"init {main.init}"):
            network = main.network.changes(*FROM_INIT) | {"init": init.id}
            weights = self.assets.add_weights("train.init", init)
        for seed in self.settings.seeds:
            model = Model(
                key=digest(network, main.temperature, seed),
                network=main.network,
                weights=weights,
                untrained=(main, seed),
                seed=seed,
            )
            self._on_benchmarks("untrained", model)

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
            if not source:
                continue
            model = self._baseline_model(name, source, is_shipped=version is not None)
            if name == stand_in:
                self._add_main_method(name, model, is_first_seed=True)
            else:
                self._on_benchmarks(name, model)
            if not stand_in and sweep and sweep.covers(name):
                self._sweep(name, model)

    def _baseline_model(self, name: str, source: Source, is_shipped: bool) -> Model:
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
            network=builtin_network() if is_shipped else network,
            weights=self.assets.add_weights(name, source),
            temperature=baseline.temperature,
            surround=baseline.surround,
        )

    def _add_run(self, name: str, train: Train) -> None:
        settings, init = self.settings, self.sources.get(f"init {train.init}")
        runs = [self._trainings.add(name, train, seed, init) for seed in settings.seeds_of(name)]
        label = settings.options_of(name).label or ("Ours" if name == "main" else name)
        if name == "main":
            self._methods["adapted"] = Method(label=f"{label} + adaptation", kind="adapted")
        for run in runs:
            model = self._trainings.model(run)
            if name == "main":
                self._add_main_method(name, model, is_first_seed=run is runs[0])
            else:
                for benchmark in settings.benchmarks_of(name):
                    self._evaluations.add(name, model, benchmark)
            if self._has_curve(name):
                self._add_snapshots(name, run)
        shown = train.public()
        if init and shown.init != train.init:  # files of one name may differ
            shown = shown.replace(init=f"{Path(str(train.init)).name} ({init.id})")
        self._methods[name] = Method(
            label=label,
            kind="run",
            train=shown,
            curves=tuple(map(self._trainings.curve, runs)),
        )

    def _has_curve(self, name: str) -> bool:
        runs = self.settings.runs
        is_ablation = any(varies_only(runs[name], runs["main"], s) for s in CURVE_SETTINGS)
        return is_ablation or name in self.settings.score_snapshots

    def _add_snapshots(self, name: str, run: TrainJob) -> None:
        numbers = {run.config.snapshot_step(n): n for n in range(1, run.config.snapshots + 1)}
        for step, number in numbers.items():
            model = self._trainings.model(run, snapshot_name(number))
            self._evaluations.add(name, model, MAIN_BENCHMARK, "snapshot", step=step)

    def _add_main_method(self, method: str, model: Model, is_first_seed: bool) -> None:
        """Add the encoder that the report is about: the main run, or the baseline in its place."""
        settings, add = self.settings, self._evaluations.add
        for benchmark in settings.benchmarks:
            add(method, model, benchmark, more=self._without_context(benchmark, is_first_seed))
        if train := settings.runs.get(method):
            if self._evaluations.protocols["jhmdb"].points == "maps":
                add(method, model, "jhmdb", "subcell", subcell=True)
            if settings.adapt:
                add("adapted", model, MAIN_BENCHMARK, adapt=settings.adapt, train=train)
        if is_first_seed:
            self._sweep(method, model)
            if settings.report.examples:
                self._evaluations.add_examples(model)

    def _without_context(
        self, benchmark: str, is_first_seed: bool
    ) -> list[tuple[Variant, KnnConfig]]:
        """The variant with one previous frame, where the paper's claim on context needs it."""
        protocol, sweep = self._evaluations.protocols[benchmark], self.settings.sweep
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
            self._evaluations.add(method, model, benchmark)

    def _sweep(self, method: str, model: Model) -> None:
        """Appendix F: each setting varies alone."""
        if sweep := self.settings.sweep:
            varied = sweep.around(self._evaluations.protocol(MAIN_BENCHMARK))
            more: list[tuple[Variant, KnnConfig]] = [("sweep", setting) for setting in varied]
            self._evaluations.add(method, model, MAIN_BENCHMARK, "sweep", more)

    def _study(self, videos: Source | None) -> Study:
        settings, known = self.settings, self.settings.report.notes
        notes = {name: known[s.id] for name, s in self.sources.items() if s and s.id in known}
        if videos and videos.origin == "generated":
            notes["videos"] = "synthetic"
        for name in settings.listed_benchmarks.keys() & set(TABLES) - set(BENCHMARKS):
            raise InputError(f"benchmarks: a table has the name '{name}' already; choose another.")
        limited = tuple(filter(self._evaluations.limit, settings.benchmarks))
        study = Study(
            preset=settings.preset,
            stand_in=settings.stand_in,
            methods=self._methods,
            entries=tuple(self._evaluations.entries),
            examples={
                e.config.benchmark: Example(path=e.out, trained=e.model.trained)
                for e in self.examples.values()
                if not isinstance(e, Picture)
            },
            pictures={name: each.out for name, each in self._pictures.items()},
            protocols=self._evaluations.protocols,
            adapt=settings.adapt,
            sweep=settings.sweep,
            seeds=len(settings.seeds),
            tuned_on=settings.report.tuned_on,
            notes=notes,
            layouts={b: layout for b in settings.benchmarks if (layout := settings.layout_of(b))},
            limited=limited,
            claims=settings.report.claims,
        )
        return study.model_copy(update={"figures": list_figures(study, settings)})


def _is_uvc(file: Path | None) -> bool:
    if not (file and file.is_file()):
        return False
    with file.open("rb") as opened:  # a checkpoint begins with the names of its tensors
        return b"module.gray_encoder." in opened.read(2**20)


def load_plan(
    changes: Mapping[str, Any],
    files: ParamsFiles = ParamsFiles(),
    record: bool = False,
    revisions: Mapping[str, str] = {},
) -> Plan:
    """`record` stores the fingerprints of local data. `revisions` are those of `Keys`."""
    settings = load_settings(changes, files, REGISTRY)
    if not source_cache.is_inside_job(settings.preset):
        store.restore()
    known = SourcesRecord(settings.preset)
    settings = pin_sources(known.with_builtin(settings), aliases=known.aliases)
    in_file = settings.local
    if given := changes.keys() & {"local", *settings.local}:
        without = {key: value for key, value in changes.items() if key not in given}
        in_file = load_settings(without, files, REGISTRY).local
    keys = Keys(settings, revisions)
    finder = SourceFinder(settings, in_file, known, keys.revision("generate"))
    sources = finder.find_all(source_cache.read(settings.preset))
    if record:
        known.save()
    return Plan(settings, sources, keys)

"""The experiment matrix: which encoder is trained, and scored on what."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from crwalk.experiments import tasks
from crwalk.experiments.evaluations import COPY_FIRST, Evaluations, Model
from crwalk.experiments.jobs import Job, Jobs
from crwalk.experiments.keys import baseline_key
from crwalk.experiments.places import Places
from crwalk.experiments.reporting import add_report
from crwalk.experiments.sources import Source, absence, find_sources
from crwalk.experiments.supply import Supply
from crwalk.experiments.trainings import Trainings
from crwalk.model.named import BUILTIN, builtin_network
from crwalk.params import load_settings
from crwalk.report.study import Study, Subject, varies_only
from crwalk.settings import BENCHMARKS, Network, Settings, Train
from crwalk.storage import digest
from crwalk.training.run import snapshot_name

CURVE_SETTINGS = ("edge_dropout", "clip_length")  # ablations whose snapshots are scored
TARGETS = {
    "data": ("resample", "download_benchmark", "download_weights"),
    "models": ("train",),
    "scores": ("evaluate", "curve", "example"),
    "all": ("train", "page"),
}


class Plan:
    def __init__(self, settings: Settings, sources: Mapping[str, Source | None]) -> None:
        self.settings, self.sources = settings, sources
        self.jobs, self.places = Jobs(), Places(settings.preset)
        self._subjects: dict[str, Subject] = {}
        supply, videos = Supply(settings, self.jobs), sources.get("videos")
        shards = supply.shards(videos) if videos else {}
        self.trainings = Trainings(settings, self.jobs, videos.id if videos else "", shards)
        benchmarks = {
            name: supply.benchmark(name, source)
            for name in settings.benchmarks
            if (source := sources[name])
        }
        self.evaluations = Evaluations(settings, self.jobs, benchmarks)

        self._add_floors()
        self._add_baselines(supply)
        for name in sorted(settings.runs, key=lambda name: name != "main"):
            self._add_run(name, settings.runs[name])
        self.study = self._study(videos)
        add_report(self.jobs, self.study, self.places.report)

    def target(self, name: str) -> list[Path]:
        return self.jobs.outputs(*TARGETS[name])

    def pending(self, target: str) -> list[Job]:
        return self.jobs.pending(self.target(target))

    def _add_floors(self) -> None:
        self._subjects["copy_first"] = Subject(label="Copy first frame", kind="floor")
        self._on_benchmarks("copy_first", COPY_FIRST)
        self._subjects["untrained"] = Subject(label="Untrained", kind="floor")
        main = self.settings.runs["main"]
        for seed in self.settings.seeds:
            key = digest(main.network.changes(), main.temperature, seed)
            load = partial(tasks.untrained, main, seed)
            self._on_benchmarks("untrained", Model(key, load, main.network))

    def _add_baselines(self, supply: Supply) -> None:
        stand_in = self.settings.stand_in
        for name, baseline in self.settings.baselines.items():
            label = baseline.label or name
            self._subjects[name] = Subject(
                label=label, kind="own" if baseline.weights else "baseline"
            )
            if source := self.sources[name]:
                weights = supply.weights(name, source)
                load = tasks.refusal(absence(self.settings, name))
                if weights.location:
                    load = partial(tasks.load, str(weights.location))
                model = Model(
                    baseline_key(name, source.id, source.path),
                    load,
                    builtin_network() if source.path == BUILTIN else Network(depth=baseline.depth),
                    weights.inputs,
                    absent=not weights.location and name != stand_in,
                    optional=source.origin == "remote" and name != stand_in,
                )
                if name == stand_in:
                    self._add_lead(name, model, is_first_seed=True)
                else:
                    self._on_benchmarks(name, model)
                if not stand_in:
                    self._sweep(name, model)

    def _add_run(self, name: str, train: Train) -> None:
        settings = self.settings
        seeds = () if settings.stand_in else settings.seeds
        runs = [self.trainings.add(name, train, seed) for seed in seeds]
        if name == "main":
            self._subjects["adapted"] = Subject(label="Ours + adaptation", kind="adapted")
        has_curve = any(varies_only(train, settings.runs["main"], s) for s in CURVE_SETTINGS)
        for run in runs:
            if name == "main":
                self._add_lead(name, self.trainings.model(run), is_first_seed=run is runs[0])
            else:
                self.evaluations.add(name, self.trainings.model(run), "davis")
            snapshots = {run.recipe.snapshot_step(n): n for n in range(1, settings.snapshots + 1)}
            for step, number in snapshots.items() if has_curve else ():
                model = self.trainings.model(run, snapshot_name(number))
                self.evaluations.add(name, model, "davis", "snapshot", step=step)
        label, curves = "Ours" if name == "main" else name, tuple(map(self.trainings.curve, runs))
        self._subjects[name] = Subject(label=label, kind="run", train=train, curves=curves)

    def _add_lead(self, subject: str, model: Model, is_first_seed: bool) -> None:
        """The encoder that the report is about: the main run, or its stand-in."""
        add, sweep = self.evaluations.add, self.settings.sweep
        # Only the first seed is swept, but the claim on context needs every seed.
        wanted = not is_first_seed and sweep and 1 in sweep.context
        one_frame = self.evaluations.protocol("davis").but(context=1)
        add(subject, model, "davis", more=[("one_frame", one_frame)] if wanted else [])
        for benchmark in ("jhmdb", "vip"):
            plain = self.evaluations.protocol(benchmark).but(context=1)
            add(subject, model, benchmark, more=[("no_context", plain)])
        for benchmark in self.settings.benchmarks[len(BENCHMARKS) :]:
            add(subject, model, benchmark)
        if train := self.settings.runs.get(subject):
            add(subject, model, "jhmdb", "subcell", subcell=True)
            if self.settings.adapt:
                add("adapted", model, "davis", adapt=self.settings.adapt, train=train)
        if is_first_seed:
            self._sweep(subject, model)
            if self.settings.report.examples:
                self.evaluations.add_examples(model)

    def _on_benchmarks(self, subject: str, model: Model) -> None:
        for benchmark in self.settings.benchmarks:
            self.evaluations.add(subject, model, benchmark)

    def _sweep(self, subject: str, model: Model) -> None:
        """Appendix F: each setting varies alone."""
        if sweep := self.settings.sweep:
            base = self.evaluations.protocol("davis")
            varied = dict.fromkeys(base.but(**{name: v}) for name, values in sweep for v in values)
            self.evaluations.add(
                subject, model, "davis", "sweep", [("sweep", s) for s in varied if s != base]
            )

    def _study(self, videos: Source | None) -> Study:
        settings, known = self.settings, self.settings.report.notes
        notes = {name: known[s.id] for name, s in self.sources.items() if s and s.id in known}
        if videos and videos.origin == "generated":
            notes["videos"] = "synthetic"
        return Study(
            preset=settings.preset,
            stand_in=settings.stand_in,
            subjects=self._subjects,
            entries=tuple(self.evaluations.entries),
            examples=self.evaluations.examples,
            protocols=self.evaluations.protocols,
            adapt=settings.adapt,
            seeds=len(settings.seeds),
            tuned_on=settings.report.tuned_on,
            notes=notes,
        )


def load_plan(changes: Mapping[str, Any], remember: bool = False) -> Plan:
    """`remember` records the fingerprints of local data, which a dry run must not."""
    settings = load_settings(changes)
    no_places = {key: v for key, v in changes.items() if key not in ("local", *settings.local)}
    return Plan(settings, find_sources(settings, load_settings(no_places).local, remember))

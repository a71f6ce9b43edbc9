"""The experiment matrix as jobs. A path holds the key of all that decides its content."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from crwalk.benchmarks.trial import Trial
from crwalk.experiments import tasks
from crwalk.experiments.jobs import Job, Jobs
from crwalk.experiments.keys import Names, revision, source_hash
from crwalk.experiments.sources import Source, find_sources
from crwalk.experiments.supply import Supply
from crwalk.params import load_settings
from crwalk.report.study import (
    FIGURE_FORMATS,
    FIGURES,
    TABLE_FORMATS,
    TABLES,
    Entry,
    Role,
    Study,
    Subject,
    varies_only,
)
from crwalk.settings import BENCHMARKS, Propagation, Settings, Train
from crwalk.storage import digest
from crwalk.training.run import LOG, MODEL, PROVENANCE, SKIPPED, Recipe, Run, snapshot_name

CURVE_SETTINGS = ("edge_dropout", "clip_length")  # ablations whose snapshots are scored


@dataclass(frozen=True)
class Model:
    """Something to evaluate."""

    key: str
    load: Callable[[str], Any]  # from a device's name to an encoder
    inputs: list[Path] = field(default_factory=list)


class Plan:
    def __init__(self, settings: Settings, sources: Mapping[str, Source | None]) -> None:
        self.settings, self.sources, self.jobs = settings, sources, Jobs()
        self.data, self.scratch, self.results = (
            Path(top, settings.preset) for top in ("data", "scratch", "results")
        )
        self.models, self.scores, self.report = (
            self.results / name for name in ("models", "scores", "report")
        )
        self._model_names = Names(self.scratch / "training", self.scores / "curves", self.models)
        self._score_names = Names(self.scores)
        self._supply = Supply(settings, self.jobs, self.data, self.scratch)
        assert sources["videos"]
        self._videos, self._shards = sources["videos"].id, self._supply.shards(sources["videos"])
        self._benchmarks = {
            name: self._supply.benchmark(name, source)
            for name in BENCHMARKS
            if (source := sources[name])
        }
        self.runs: dict[str, Run] = {}  # by the name of their job, like the trials
        self.trials: dict[str, Trial] = {}
        self._subjects: dict[str, Subject] = {}
        self._entries: list[Entry] = []
        self._examples: dict[str, Path] = {}

        self._add_floors()
        self._add_baselines()
        for name in sorted(settings.runs, key=lambda name: name != "main"):
            self._add_run(name, settings.runs[name])
        self.study = self._add_report()

    def _add_floors(self) -> None:
        self._subjects["copy_first"] = Subject(label="Copy first frame", kind="floor")
        self._on_benchmarks("copy_first", Model("copy_first", tasks.no_encoder))
        self._subjects["untrained"] = Subject(label="Untrained", kind="floor")
        main = self.settings.runs["main"]
        for seed in self.settings.seeds:
            key = digest(main.network.changes(), main.temperature, seed)
            self._on_benchmarks("untrained", Model(key, partial(tasks.untrained, main, seed)))

    def _add_baselines(self) -> None:
        for name, baseline in self.settings.baselines.items():
            self._subjects[name] = Subject(
                label=baseline.label or name, kind="own" if baseline.weights else "baseline"
            )
            if source := self.sources[name]:
                weights = self._supply.weights(name, source)
                load = tasks.refusal(self._supply.absence(name))
                if weights.location:
                    load = partial(tasks.load, str(weights.location))
                model = Model(weights.id, load, weights.inputs)
                self._on_benchmarks(name, model)
                self._sweep(name, model)

    def _add_run(self, name: str, train: Train) -> None:
        settings, curves = self.settings, []
        for seed in settings.seeds:
            key, run = self._train(name, train, seed)
            curves.append(self._curve(run))

            def stored(file: str, key: str = key, run: Run = run) -> Model:
                path = run.out / file
                return Model(digest(key, file), partial(tasks.load, str(path)), [path])

            if name == "main":
                self._add_main(stored(MODEL), train, is_first_seed=seed == settings.seeds[0])
            else:
                self._evaluate(name, stored(MODEL), "davis")
            if any(varies_only(train, settings.runs["main"], s) for s in CURVE_SETTINGS):
                numbers = {run.recipe.snapshot_step(n): n for n in range(1, settings.snapshots + 1)}
                for step, number in numbers.items():
                    self._evaluate(
                        name, stored(snapshot_name(number)), "davis", "snapshot", step=step
                    )
        label = "Ours" if name == "main" else name
        self._subjects[name] = Subject(label=label, kind="run", train=train, curves=tuple(curves))

    def _add_main(self, model: Model, train: Train, is_first_seed: bool) -> None:
        self._on_benchmarks("main", model, also_without_context=True)
        self._evaluate("main", model, "jhmdb", "subcell", subcell=True)
        self._subjects["adapted"] = Subject(label="Ours + adaptation", kind="adapted")
        if self.settings.adapt:
            self._evaluate("adapted", model, "davis", adapt=self.settings.adapt, train=train)
        if is_first_seed:
            self._sweep("main", model)
            for benchmark in self._benchmarks if self.settings.report.examples else ():
                self._example(model, benchmark)

    def _train(self, label: str, train: Train, seed: int) -> tuple[str, Run]:
        settings = self.settings
        recipe = Recipe(
            train=train,
            shards=settings.shards,
            data=self._videos,
            seed=seed,
            snapshots=settings.snapshots,
        )
        key = digest(recipe.identity(), revision(settings, "data"), revision(settings, "train"))
        name = self._model_names(label, key)
        shards = self._shards[settings.shards.rate(train)]
        run = self.runs[name] = Run(
            name=name,
            recipe=recipe,
            compute=settings.compute,
            shard_files=tuple(shards),
            state=self.scratch / "training" / name,
            out=self.models / name,
        )
        files = (
            MODEL,
            LOG,
            SKIPPED,
            PROVENANCE,
            *map(snapshot_name, range(1, settings.snapshots + 1)),
        )
        outputs = [run.out / file for file in files]
        self.jobs.add(Job("train", name, outputs, partial(tasks.train, run), shards))
        return key, run

    def _curve(self, run: Run) -> Path:
        out = self.scores / "curves" / f"{run.name}.json"
        work = partial(tasks.curve, run.out, out)
        self.jobs.add(Job("curve", run.name, [out], work, [run.out / LOG, run.out / PROVENANCE]))
        return out

    def _on_benchmarks(
        self, subject: str, model: Model, also_without_context: bool = False
    ) -> None:
        for benchmark in BENCHMARKS:
            more: list[tuple[Role, Propagation]] = []
            if also_without_context and benchmark != "davis":
                more = [("no_context", self._trial(benchmark).settings[0].but(context=1))]
            self._evaluate(subject, model, benchmark, more=more)

    def _sweep(self, subject: str, model: Model) -> None:
        """Appendix F: each setting varies alone."""
        if sweep := self.settings.sweep:
            [base] = self._trial("davis").settings
            varied = {base.but(**{name: v}): None for name, values in sweep for v in values}
            more = [setting for setting in varied if setting != base]
            self._evaluate(subject, model, "davis", "sweep", [("sweep", s) for s in more])

    def _trial(self, benchmark: str) -> Trial:
        protocol = getattr(self.settings.evaluate, benchmark)
        settings = (protocol.propagation,)
        return Trial(
            benchmark=benchmark, settings=settings, size=protocol.size, videos=protocol.videos
        )

    def _evaluate(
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
        if benchmark not in self._benchmarks:
            return
        data, trial = self._benchmarks[benchmark], self._trial(benchmark)
        wanted = [(role, trial.settings[0]), *more]
        trial = trial.but(settings=[setting for _, setting in wanted], **options)
        if model.load is tasks.no_encoder:  # copying depends on no setting
            trial = Trial(benchmark=benchmark, settings=(Propagation(),), videos=trial.videos)
        label = ".".join(
            [subject, benchmark, *([] if role == "final" else [f"{role}{step or ''}"])]
        )
        name = self._score_names(label, self._key(model, trial))
        out, predictions = self.scores / f"{name}.json", self.scratch / "predictions" / name
        work = tasks.refusal(self._supply.absence(benchmark))
        if data.location:
            device = self.settings.compute.device
            work = partial(
                tasks.evaluate, model.load, device, Path(data.location), trial, predictions, out
            )
        self.jobs.add(Job("evaluate", name, [out], work, model.inputs + data.inputs))
        self.trials[name] = trial
        self._entries += [
            Entry(
                subject=subject,
                benchmark=benchmark,
                role=r,
                setting=s,
                step=step,
                path=out,
                index=i,
            )
            for i, (r, s) in enumerate(wanted)
        ]

    def _example(self, model: Model, benchmark: str) -> None:
        data, trial = self._benchmarks[benchmark], self._trial(benchmark)
        out = self.scores / "examples" / f"{benchmark}-{self._key(model, trial)}.jpg"
        work = tasks.refusal(self._supply.absence(benchmark))
        if data.location:
            work = partial(
                tasks.example,
                model.load,
                self.settings.compute.device,
                Path(data.location),
                trial,
                out,
            )
        self.jobs.add(Job("example", out.stem, [out], work, model.inputs + data.inputs))
        self._examples[benchmark] = out

    def _key(self, model: Model, trial: Trial) -> str:
        data = self._benchmarks[trial.benchmark].id
        return digest(model.key, data, trial.changes(), revision(self.settings, "evaluate"))

    def _add_report(self) -> Study:
        """Reports keep stable names, so each rule also writes a stamp that holds its key."""
        settings, notes = self.settings, self.settings.report.notes
        study = Study(
            preset=settings.preset,
            subjects=self._subjects,
            entries=tuple(self._entries),
            examples=self._examples,
            evaluate=settings.evaluate,
            adapt=settings.adapt,
            seeds=len(settings.seeds),
            tuned_on=settings.report.tuned_on,
            notes={name: notes[s.id] for name, s in self.sources.items() if s and s.id in notes},
        )
        if self.sources["videos"] and self.sources["videos"].origin == "generated":
            study = study.but(notes=study.notes | {"videos": "synthetic"})

        def add(rule: str, files: list[str], inputs: list[Path]) -> list[Path]:
            key = digest(study.model_dump(mode="json"), source_hash(rule), list(map(str, inputs)))
            stamp = self.report / "stamps" / f"{rule}-{key}"
            work = partial(tasks.report, rule, study, self.report, stamp)
            outputs = [*(self.report / file for file in files), stamp]
            return self.jobs.add(Job(rule, "", outputs, work, inputs)).outputs

        scores = self.jobs.outputs("evaluate", "curve")
        tables = [f"tables/{name}.{suffix}" for name in TABLES for suffix in TABLE_FORMATS]
        figures = [f"figures/{name}.{suffix}" for name in FIGURES for suffix in FIGURE_FORMATS]
        parts = add("tables", [*tables, "metrics.json", "training.csv"], scores)
        add(
            "page",
            ["index.html"],
            parts + add("figures", figures, scores + self.jobs.outputs("example")),
        )
        return study


def load_plan(changes: Mapping[str, Any], remember: bool = False) -> Plan:
    """`remember` records the fingerprints of local data, which a dry run must not."""
    settings = load_settings(changes)
    in_file = load_settings({"preset": settings.preset} | _without_places(changes, settings)).local
    return Plan(settings, find_sources(settings, in_file, remember))


def _without_places(changes: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    return {key: value for key, value in changes.items() if key not in ("local", *settings.local)}

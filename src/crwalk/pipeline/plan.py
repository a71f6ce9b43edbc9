"""The plan of a preset: all its jobs, and the study that its report describes."""

from collections.abc import Collection, Mapping
from functools import cached_property, partial
from typing import Any

from crwalk.evaluation.benchmarks import REGISTRY
from crwalk.pipeline import source_cache, store
from crwalk.pipeline.assets import Assets
from crwalk.pipeline.builtin_version import with_builtin
from crwalk.pipeline.evaluations import Evaluations
from crwalk.pipeline.keys import Keyed, Keys
from crwalk.pipeline.methods import Methods
from crwalk.pipeline.pictures import Picture, list_pictures
from crwalk.pipeline.sources import Source, SourceFinder
from crwalk.pipeline.sources_record import SourcesRecord
from crwalk.pipeline.trainings import Trainings
from crwalk.pipeline.versions import version
from crwalk.report.figure_list import list_figures
from crwalk.report.study import TABLES, Example, Study, Trained
from crwalk.report.table_list import list_tables
from crwalk.runtime.errors import InputError, did_you_mean
from crwalk.runtime.provenance.code import source_files
from crwalk.runtime.storage import digest
from crwalk.settings.evaluation import BENCHMARKS
from crwalk.settings.params import ParamsFiles, load_settings
from crwalk.settings.preset import Settings
from crwalk.settings.target_source import pin_sources
from crwalk.training.budget import with_budgets

REPORT = ("tables", "figures", "page")
NOT_READ = {"tables": {"figures"}, "figures": {"claims"}}  # of the study, by a part of the report


class Plan:
    """`runs`, `evaluations`, `examples` and the tables of `assets` are keyed by job name."""

    def __init__(
        self, settings: Settings, sources: Mapping[str, Source | None], keys: Keys
    ) -> None:
        self.settings, self.sources, self.keys = settings, sources, keys
        self.assets = assets = Assets(settings, keys)
        for name in () if settings.stand_in else settings.training_sets:
            if source := sources[name]:
                assets.add_training_set(name, source)
        benchmarks = {name: source for name in settings.benchmarks if (source := sources[name])}
        self._trainings = Trainings(settings, assets, sources)
        self._evaluations = Evaluations(settings, assets, benchmarks)
        self.paths, self.runs = assets.paths, self._trainings.runs
        self.evaluations, self.examples = self._evaluations.scores, self._evaluations.examples

        self._methods = Methods(assets, sources, self._trainings, self._evaluations).rows
        self._pictures = dict(list_pictures(self._evaluations, self._methods))
        self.examples.update({each.out.stem: each for each in self._pictures.values()})
        self.study = self._study(sources.get("videos"))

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
            "resample_set": assets.set_parts,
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
        if rule in ("resample", "resample_set"):
            part = self.assets.parts.get(name) or self.assets.set_parts[name]
            return not part.videos.location
        if rule == "train":
            init = self.sources.get(f"init {self.runs[name].config.train.init}")
            return bool(init and init.origin == "absent" and not self.runs[name].earlier)
        jobs = {"evaluate": self.evaluations, "example": self.examples}
        return rule in jobs and bool(jobs[rule][name].absent)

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
            focus=settings.report.focus,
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
        listed = {"figures": list_figures(study, settings), "tables": list_tables(study)}
        return study.model_copy(update=listed)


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
    settings = pin_sources(with_builtin(settings, known.builtin), aliases=known.aliases)
    in_file = settings.local
    if given := changes.keys() & {"local", *settings.local}:
        without = {key: value for key, value in changes.items() if key not in given}
        in_file = load_settings(without, files, REGISTRY).local
    keys = Keys(settings, revisions)
    finder = SourceFinder(settings, in_file, known, keys.revision("generate"))
    sources = finder.find_all(source_cache.read(settings.preset))
    inits = sorted(s.id for name, s in sources.items() if s and name.startswith("init "))
    settings = with_budgets(settings, known.flops, version("train"), inits)
    if record:
        known.save()
    return Plan(settings, sources, keys)

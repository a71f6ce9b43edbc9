"""The stored scores of a study, looked up by method."""

from collections.abc import Iterable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from crwalk.evaluation.benchmarks.metrics import Totals
from crwalk.report.ablation import Ablations, differences
from crwalk.report.caveats import Caveat, Caveats
from crwalk.report.score import NOT_RUN, Score
from crwalk.report.skipped import read_skip_reason
from crwalk.report.study import Entry, Study, Variant, show
from crwalk.runtime.storage import read_record
from crwalk.settings.evaluation import MAIN_BENCHMARK, Adapt
from crwalk.settings.training import FROM_INIT, Train

KINETICS_VIDEOS = 240_000  # roughly


class Results:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.main_method = study.stand_in or "main"
        self._skip_reasons = {e.path: read_skip_reason(e.path) for e in study.entries}
        stored = (path for path, reason in self._skip_reasons.items() if not reason)
        self._files = {path: read_record(path, "scores") for path in stored}
        for path, file in self._files.items():
            if not file["results"][0]:
                self._skip_reasons[path] = _without_truth(file)
        self.entries = [e for e in study.entries if not self._skip_reasons[e.path]]
        self.examples = {b: e for b, e in study.examples.items() if not read_skip_reason(e.path)}
        self.caveats = Caveats(study)
        self.runs = {
            name: self._as_trained(name, s.train) for name, s in study.methods.items() if s.train
        }
        self.main: Train = self.runs["main"]
        self.ablations = Ablations(self.runs)
        # The table of videos asks for these once for each row.
        self.videos, self._totals = cache(self._find_videos), cache(self._find_totals)

    def _as_trained(self, run: str, train: Train) -> Train:
        """Starting weights bring their own architecture, which the training has recorded."""
        if not (train.init and (trainings := self.trainings(run))):
            return train
        recorded = Train(**trainings[0]["settings"]["train"])
        return train.replace(**recorded.model_dump(include=set(FROM_INIT)))

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for kind in kinds for name, s in self.study.methods.items() if s.kind == kind]

    def label(self, method: str) -> str:
        return self.study.methods[method].label

    @cached_property
    def proposed(self) -> list[str]:
        """The runs that stand beside the main one in tables: those with a label or own code."""
        return [
            name
            for name, run in self.runs.items()
            if name != "main" and (self.label(name) != name or run.targets != self.main.targets)
        ]

    def seeds(self, method: str) -> int | None:
        """How many times a run was trained, or None if the method is no run."""
        return len(self.study.methods[method].curves) or None

    def select(
        self, method: str, benchmark: str = MAIN_BENCHMARK, variant: Variant = "final", **rest: Any
    ) -> list[Entry]:
        """One entry for each seed, or none if it was not run."""
        wanted = {"method": method, "benchmark": benchmark, "variant": variant, **rest}
        return [e for e in self.entries if all(getattr(e, k) == v for k, v in wanted.items())]

    def why_not(self, method: str, *benchmarks: str) -> dict[str, Any]:
        """A further cell for the method's row, if a download or a file failed."""
        own = (e for e in self.study.entries if e.method == method and e.benchmark in benchmarks)
        whys = dict.fromkeys(filter(None, (self._skip_reasons[e.path] for e in own)))
        return {"Why not run": "; ".join(whys)} if whys else {}

    def rows(self, entry: Entry) -> list[dict[str, Any]]:
        return self._files[entry.path]["results"][entry.index]

    def _find_videos(self, benchmark: str) -> list[str]:
        [entry] = self.select("copy_first", benchmark)
        return list(self.study.kind(benchmark).totals_by_video(self.rows(entry)))

    def totals(self, entries: list[Entry]) -> Totals:
        """[seeds, videos, quantity, class or joint]"""
        return self._totals(*entries)

    def _find_totals(self, *entries: Entry) -> Totals:
        by_video = (self.study.kind(e.benchmark).totals_by_video(self.rows(e)) for e in entries)
        return np.array([[seed[v] for v in self.videos(entries[0].benchmark)] for seed in by_video])

    def scores(self, entries: list[Entry], videos: slice = slice(None)) -> dict[str, Score]:
        """Averaged over seeds. Empty if not run."""
        if not entries:
            return {}
        by_seed = self.study.kind(entries[0].benchmark).compute_metrics(
            self.totals(entries)[:, videos].sum(axis=1)
        )
        caveats = self.caveats_of(entries)
        return {
            name: Score(values.mean(), caveats, values.std(ddof=1) if entries[1:] else None)
            for name, values in by_seed.items()
        }

    def caveats_of(self, entries: Iterable[Entry]) -> set[Caveat]:
        return set().union(*map(self.caveats.of_entry, entries))

    def sweep(self, setting: str) -> list[Entry]:
        """The entries in which only this propagation setting differs from the protocol."""
        base = self.study.protocols[MAIN_BENCHMARK].knn
        swept = (entry for entry in self.entries if entry.variant == "sweep")
        alone = (e for e in swept if differences(e.setting, base).keys() <= {setting})
        return sorted(alone, key=lambda entry: getattr(entry.setting, setting))

    def trainings(self, run: str) -> list[dict[str, Any]]:
        """Provenance and log, for each seed."""
        return [read_record(path, "provenance") for path in self.study.methods[run].curves]

    @property
    def temperature(self) -> float | None:
        """That the main method's labels were propagated with, or None if it was not run."""
        if not self.study.stand_in:
            return self.main.temperature
        scored = (self._files[entry.path] for entry in self.select(self.main_method))
        return next((file["provenance"]["temperature"] for file in scored), None)

    def is_synthetic(self, benchmark: str) -> bool:
        return any(self._files[e.path]["synthetic"] for e in self.select("copy_first", benchmark))

    def data_caveat(self, benchmark: str) -> str:
        """The word synthetic or subset. It is empty for the whole real benchmark."""
        if self.is_synthetic(benchmark):
            return "synthetic"
        if official := self.study.kind(benchmark).official:
            return "" if official <= set(self.videos(benchmark)) else "subset"
        return "subset" if benchmark in self.study.limited else ""

    def is_whole(self, *benchmarks: str) -> bool:
        """Whether all that was scored on these can stand beside a published figure."""
        scored = (b for b in benchmarks or [MAIN_BENCHMARK] if self.select("copy_first", b))
        return not any(map(self.data_caveat, scored))

    def data(self, *benchmarks: str) -> str:
        """What the scores were measured on. It stands on every table and figure."""
        return "; ".join(map(self._data, benchmarks or [MAIN_BENCHMARK]))

    def _data(self, benchmark: str) -> str:
        kind = self.study.kind(benchmark)
        if not self.select("copy_first", benchmark):
            return f"{kind.title} {NOT_RUN}"
        text = kind.describe(self.videos(benchmark), self.is_synthetic(benchmark))
        if benchmark in self.study.limited and not kind.official:
            text += " (a subset)"
        if note := self.study.notes.get(benchmark):
            text += f" ({note})"
        return f"{text}, protocol {self.study.protocols[benchmark].name}"

    @cached_property
    def model(self) -> str:
        label = self.label(self.main_method)
        if self.study.stand_in:
            return f"Nothing was trained. Sweeps, examples and claims use: {label}."
        main, note = self.main, self.study.notes.get("videos")
        network = f"a ResNet-{main.depth} of width {main.width} with {main.stages} stages"
        videos = f"{self.trainings('main')[0]['data']['videos']:,} videos"
        if note:
            videos += f" ({note})"
        seeds = "one seed" if self.study.seeds == 1 else f"the mean of {self.study.seeds} seeds"
        training = f"after {main.steps:,} steps on {videos}"
        sentences = [f"{label} is {main.backbone or network}, {training}; {seeds}."]
        if main.init:
            sentences.append(f"It started from the weights {Path(main.init).name}.")
        if main.objective:
            sentences.append(f"It learnt by {main.objective}.")
        elif main.nodes == "cells":
            sentences.append("It learnt by the dense walk, not the paper's.")
        return " ".join(sentences)

    @property
    def versions(self) -> list[str]:
        """One sentence for each row of shipped weights whose label does not name their version."""
        shipped = (m for m in self.study.methods.values() if m.version and m.version not in m.label)
        return [f"The scores of {m.label} are those of {m.version}." for m in shipped]

    @cached_property
    def departures(self) -> list[str]:
        """One sentence on how the main run differs from the paper's, or none."""
        if self.study.stand_in:
            return []
        parts = [
            f"{prefix}{name} {show(value)} (paper: {show(getattr(papers, name))})"
            for prefix, ours, papers in (
                ("", self.main, Train()),
                ("adaptation's ", self.study.adapt or Adapt(), Adapt()),
            )
            for name, value in differences(ours, papers).items()
        ]
        videos = self.trainings("main")[0]["data"]["videos"]
        if videos < 0.9 * KINETICS_VIDEOS:
            parts.insert(0, f"{videos:,} training videos (paper: about {KINETICS_VIDEOS:,})")
        return [f"This differs from the paper preset in: {', '.join(parts)}."] if parts else []

    @property
    def see_departures(self) -> list[str]:
        """The short form of `departures`."""
        sentence = "It differs from the paper preset, as the table of training settings shows."
        return [sentence] if self.departures else []


def _without_truth(file: dict[str, Any]) -> str:
    reason = "the data has only first masks"
    return f"{reason}; upload {file['submission']}" if "submission" in file else reason

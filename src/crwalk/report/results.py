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
from crwalk.settings.datasets import shares
from crwalk.settings.evaluation import MAIN_BENCHMARK, Adapt
from crwalk.settings.training import FROM_INIT, Train

KINETICS_VIDEOS = 240_000  # roughly


class Results:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.main_method = study.subject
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
        self.focus: Train = self.runs[study.focus]
        self.ablations = Ablations.of_study(study, self.runs)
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
        """The runs of the main table: the focus, main, and those that are no mere ablations."""

        def is_proposed(name: str) -> bool:
            method = self.study.methods[name]
            has_own_code = self.runs[name].targets != self.main.targets
            return method.has_label or bool(method.evaluation) or has_own_code

        return list(dict.fromkeys([self.study.focus, "main", *filter(is_proposed, self.runs)]))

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
        swept = [entry for entry in self.entries if entry.variant == "sweep"]
        base = {method: self.study.setting(method) for method in {e.method for e in swept}}
        alone = (e for e in swept if differences(e.setting, base[e.method]).keys() <= {setting})
        return sorted(alone, key=lambda entry: getattr(entry.setting, setting))

    def trainings(self, run: str) -> list[dict[str, Any]]:
        """Provenance and log, for each seed."""
        return [read_record(path, "provenance") for path in self.study.methods[run].curves]

    @property
    def temperature(self) -> float | None:
        """That the main method's labels were propagated with, or None if it was not run."""
        if not self.study.stand_in:
            return self.focus.temperature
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
        """What the focus is, and the main run if that is another."""
        if self.study.stand_in:
            label = self.label(self.main_method)
            return f"Nothing was trained. Sweeps, examples and claims use: {label}."
        return " ".join(map(self._describe_run, dict.fromkeys([self.study.focus, "main"])))

    def _describe_run(self, name: str) -> str:
        run, count = self.runs[name], self.seeds(name)
        network = f"a ResNet-{run.depth} of width {run.width} with {run.stages} stages"
        seeds = "one seed" if count == 1 else f"the mean of {count} seeds"
        training = f"after {run.steps:,} steps on {self._training_data(name)}"
        sentences = [f"{self.label(name)} is {run.backbone or network}, {training}; {seeds}."]
        if run.init in self.runs:
            steps = self.runs[run.init].steps
            sentences.append(f"It started from {self.label(run.init)}, of {steps:,} steps.")
        elif run.init:
            sentences.append(f"It started from the weights {Path(run.init).name}.")
        if run.objective:
            sentences.append(f"It learnt by {run.objective}.")
        elif run.nodes == "cells":
            sentences.append("It learnt by the dense walk, not the paper's.")
        return " ".join(sentences)

    def _training_data(self, run: str) -> str:
        data = self.trainings(run)[0]["data"]
        sets = data.get("sets", [{"count": data["videos"], "kind": "videos"}])
        text = " and ".join(f"{each['count']:,} {each['kind']}" for each in sets)
        notes = [
            note for name in shares(self.runs[run].data) if (note := self.study.notes.get(name))
        ]
        return f"{text} ({'; '.join(notes)})" if notes else text

    @property
    def origins(self) -> list[str]:
        """A sentence for each row of predictions, and of shipped weights of an unnamed version."""
        shipped = (m for m in self.study.methods.values() if m.version and m.version not in m.label)
        notes = [f"The scores of {m.label} are those of {m.version}." for m in shipped]
        return notes + [
            f"{self.label(name)} is another program's output, scored by the same metrics."
            for name in self.of_kind("predictions")
        ]

    @cached_property
    def departures(self) -> list[str]:
        """One sentence on how the focus differs from the paper's, or none."""
        if self.study.stand_in:
            return []
        parts = [
            f"{prefix}{name} {show(value)} (paper: {show(getattr(papers, name))})"
            for prefix, ours, papers in (
                ("", self.focus, Train()),
                ("adaptation's ", self.study.adapt or Adapt(), Adapt()),
            )
            for name, value in differences(ours, papers).items()
        ]
        videos = self.trainings(self.study.focus)[0]["data"]["videos"]
        if videos < 0.9 * KINETICS_VIDEOS:
            parts.insert(0, f"{videos:,} training videos (paper: about {KINETICS_VIDEOS:,})")
        return [f"This differs from the paper preset in: {', '.join(parts)}."] if parts else []

    @property
    def see_departures(self) -> list[str]:
        """The short form of `departures`."""
        who = "It" if self.study.focus == "main" else self.label(self.study.focus)
        sentence = f"{who} differs from the paper preset, as the table of training settings shows."
        return [sentence] if self.departures else []


def _without_truth(file: dict[str, Any]) -> str:
    reason = "the data has only first masks"
    return f"{reason}; upload {file['submission']}" if "submission" in file else reason

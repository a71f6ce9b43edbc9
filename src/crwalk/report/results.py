"""The stored scores of a study, looked up by method."""

from collections.abc import Iterable
from functools import cached_property
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crwalk.benchmarks import benchmark_class
from crwalk.benchmarks.metrics import Totals, compute_metrics, summarise, totals_by_video
from crwalk.report.caveats import Caveat, Caveats
from crwalk.report.score import Score
from crwalk.report.skipped import read_skip_reason
from crwalk.report.study import Entry, Study, Variant, differences, show, varies_only
from crwalk.runtime.storage import read_record
from crwalk.settings import Adapt, Train

NOT_RUN = "not run"
KINETICS_VIDEOS = 240_000  # roughly


class Results:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.main_method = study.stand_in or "main"
        self._skip_reasons = {e.path: read_skip_reason(e.path) for e in study.entries}
        self.entries = [e for e in study.entries if not self._skip_reasons[e.path]]
        self.examples = {b: e for b, e in study.examples.items() if not read_skip_reason(e.path)}
        self.caveats = Caveats(study)
        self._files = {e.path: read_record(e.path, "scores") for e in self.entries}
        self.runs = {
            name: self._as_trained(name, s.train) for name, s in study.methods.items() if s.train
        }
        self.main: Train = self.runs["main"]

    def _as_trained(self, run: str, train: Train) -> Train:
        """Starting weights bring their own architecture, which the training has recorded."""
        if not (train.init and (trainings := self.trainings(run))):
            return train
        return train.replace(**Train(**trainings[0]["settings"]["train"]).network.model_dump())

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for kind in kinds for name, s in self.study.methods.items() if s.kind == kind]

    def label(self, method: str) -> str:
        return self.study.methods[method].label

    def ablation(self, setting: str) -> dict[Any, str]:
        """From each value of a training setting to the run that differs from main in that alone."""
        runs = [name for name, run in self.runs.items() if varies_only(run, self.main, setting)]
        by_value = {getattr(self.runs[name], setting): name for name in reversed(runs)}
        return {value: by_value[value] for value in sorted(by_value, key=float)}

    def pairs(self, setting: str) -> list[tuple[str, str]]:
        """Every two runs that differ in this setting alone, in both orders."""
        names = {run: name for name, run in reversed(self.runs.items())}
        both = permutations(reversed(names), 2)
        return [(names[a], names[b]) for a, b in both if differences(a, b).keys() == {setting}]

    @property
    def moderate_dropout(self) -> float:
        """The rate that is compared with none: the main run's, or else the nearest to 0.1."""
        rates = self.ablation("edge_dropout").keys() - {0}
        return self.main.edge_dropout or min(rates, key=lambda r: abs(r - 0.1), default=0.1)

    def dropout_pairs(self) -> list[tuple[str, str]]:
        """Runs with edge dropout, each with its twin without. The main run has one such pair."""
        without = self.ablation("edge_dropout").get(0)
        rates = {name: run.edge_dropout for name, run in self.runs.items()}
        return [
            (a, b)
            for a, b in self.pairs("edge_dropout")
            if not rates[b] and (b != without or rates[a] == self.moderate_dropout)
        ]

    def seeds(self, method: str) -> int | None:
        """How many times a run was trained, or None if the method is no run."""
        return len(self.study.methods[method].curves) or None

    def select(
        self, method: str, benchmark: str = "davis", variant: Variant = "final", **rest: Any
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

    def videos(self, benchmark: str) -> list[str]:
        [entry] = self.select("copy_first", benchmark)
        return list(totals_by_video(benchmark, self.rows(entry)))

    def totals(self, entries: list[Entry]) -> Totals:
        """[seeds, videos, quantity, class or joint]"""
        by_video = [totals_by_video(e.benchmark, self.rows(e)) for e in entries]
        return np.array([[seed[v] for v in self.videos(entries[0].benchmark)] for seed in by_video])

    def scores(self, entries: list[Entry], videos: slice = slice(None)) -> dict[str, Score]:
        """Averaged over seeds. Empty if not run."""
        if not entries:
            return {}
        by_seed = compute_metrics(entries[0].benchmark, self.totals(entries)[:, videos].sum(axis=1))
        caveats = self.caveats_of(entries)
        return {name: Score(values.mean(), caveats) for name, values in by_seed.items()}

    def caveats_of(self, entries: Iterable[Entry]) -> set[Caveat]:
        return set().union(*map(self.caveats.of_entry, entries))

    @cached_property
    def davis(self) -> pd.DataFrame:
        """One line for each entry on DAVIS, with its J&F in percent."""
        return pd.DataFrame(
            {"method": e.method, "variant": e.variant, "step": e.step, **e.setting.model_dump()}
            | {"J&F": 100 * summarise("davis", self.rows(e))["J&F-Mean"]}
            for e in self.entries
            if e.benchmark == "davis"
        )

    def curve(self, run: str, steps: int | None = None) -> pd.DataFrame:
        """The lines of a run's snapshots and of its final weights, with their step and seed.

        For a baseline, give the `steps` that it was trained for.
        """
        lines = self.davis[self.davis["variant"].isin(["snapshot", "final"])]
        lines = lines[lines["method"] == run].astype({"step": float})
        lines = lines.fillna({"step": steps or self.runs[run].steps})
        return lines.assign(seed=lines.groupby("step").cumcount())

    def sweep(self, setting: str) -> pd.DataFrame:
        """The lines in which only this propagation setting differs from the protocol."""
        lines = self.davis[self.davis["variant"] == "sweep"]
        for name, value in self.study.protocols["davis"].knn:
            if name != setting:
                lines = lines[lines[name] == value]
        return lines.sort_values(setting, kind="stable")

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

    def data(self, *benchmarks: str) -> str:
        """What the scores were measured on. It stands on every table and figure."""
        parts = []
        for benchmark in benchmarks:
            kind, note = benchmark_class(benchmark), self.study.notes.get(benchmark)
            if not self.select("copy_first", benchmark):
                parts.append(f"{kind.title} {NOT_RUN}")
                continue
            text = kind.describe(self.videos(benchmark), self.is_synthetic(benchmark))
            protocol = self.study.protocols[benchmark].name
            parts.append(f"{text}{f' ({note})' if note else ''}, protocol {protocol}")
        return "; ".join(parts)

    @cached_property
    def model(self) -> str:
        if self.study.stand_in:
            label = self.label(self.main_method)
            return f"Nothing was trained. Sweeps, examples and claims use: {label}."
        main, note = self.main, self.study.notes.get("videos")
        videos = self.trainings("main")[0]["data"]["videos"]
        seeds = "one seed" if self.study.seeds == 1 else f"the mean of {self.study.seeds} seeds"
        walk = " It learnt by the dense walk, not the paper's." * (main.nodes == "cells")
        start = f" It started from the weights {Path(main.init).name}." if main.init else ""
        return (
            f"Ours is a ResNet-{main.depth} of width {main.width} with {main.stages} stages, after "
            f"{main.steps:,} steps on {videos:,} videos{f' ({note})' if note else ''}; {seeds}."
            f"{start}{walk}"
        )

    @property
    def versions(self) -> list[str]:
        """One sentence for each row of shipped weights whose label does not name their version."""
        shipped = (s for s in self.study.methods.values() if s.version and s.version not in s.label)
        return [f"The scores of {s.label} are those of {s.version}." for s in shipped]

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
        return [f"This differs from the paper preset in: {', '.join(parts)}."] * bool(parts)

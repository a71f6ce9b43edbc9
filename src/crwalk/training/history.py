"""The training log: each term of the objective, averaged between two rows."""

from pathlib import Path
from statistics import fmean
from typing import Any

import torch
from torch import Tensor

from crwalk.runtime.storage import write_text
from crwalk.runtime.text import to_csv
from crwalk.training.distributed import ProcessGroup


class History:
    """A term that no step since the last row has returned leaves its cell empty."""

    def __init__(self, device: torch.device) -> None:
        self.device, self.header = device, ["step", "loss"]
        self.rows: list[list[float | None]] = []
        self.sums: dict[str, Tensor] = {}  # since the last row, and still on the device
        self.counts: dict[str, float] = {}  # how many steps returned each term
        self._written = 0  # how many columns the file has

    @property
    def last(self) -> dict[str, float]:
        cells = zip(self.header, self.rows[-1], strict=False)
        return {name: value for name, value in cells if value is not None}

    def add(self, terms: dict[str, Tensor]) -> None:
        for name, term in terms.items():
            self.sums[name] = self.sums.get(name, 0) + term
            self.counts[name] = self.counts.get(name, 0) + 1

    def reduce(self, group: ProcessGroup) -> None:
        """Average over the processes, each of which may have returned other terms."""
        counts = group.gather(self.counts)
        names = list(dict.fromkeys(name for each in counts for name in each))
        zero = torch.zeros((), device=self.device)
        group.average(sums := torch.stack([self.sums.get(name, zero) for name in names]))
        self.sums = dict(zip(names, sums.clone(), strict=True))
        self.counts = {name: fmean(each.get(name, 0) for each in counts) for name in names}

    def is_finite(self) -> bool:
        return bool(self.sums["loss"].isfinite())

    def close_row(self, step: int) -> None:
        means = {name: (total / self.counts[name]).item() for name, total in self.sums.items()}
        self.header += [name for name in means if name not in self.header]
        cells = (round(means[name], 5) if name in means else None for name in self.header[1:])
        self.rows.append([step, *cells])
        self.sums, self.counts = {}, {}

    def write(self, path: Path) -> None:
        self._written = width = len(self.header)
        rows = (row + [None] * (width - len(row)) for row in self.rows)
        write_text(path, to_csv([self.header, *rows]))

    def append_last(self, path: Path) -> None:
        if self._written != len(self.header):
            self.write(path)
            return
        with path.open("a") as file:
            file.write(to_csv(self.rows[-1:]))

    def state_dict(self) -> dict[str, Any]:
        counts = dict(self.counts)
        return {"header": self.header, "rows": self.rows, "sums": self.sums, "counts": counts}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.header, self.rows = state["header"], state["rows"]
        self.sums = {name: total.to(self.device) for name, total in state["sums"].items()}
        self.counts = dict(state["counts"])

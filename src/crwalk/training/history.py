"""The training log: loss and accuracy for each cycle length, averaged between rows."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from crwalk.media.text import to_csv
from crwalk.runtime.storage import write_text
from crwalk.settings import Train


class History:
    def __init__(self, train: Train, device: torch.device) -> None:
        self.first = train.shortest_cycle - 1
        hops = range(1, train.clip_length)
        per_hop = [f"{measure}_{hop}" for measure in ("loss", "accuracy") for hop in hops]
        self.header = ["step", "loss", "accuracy", *per_hop]
        self.rows: list[list[float]] = []
        self.total = torch.zeros(2, len(hops), device=device)  # since the last row

    def close_row(self, step: int) -> list[float]:
        mean = self.total.cpu() / (step - (self.rows[-1][0] if self.rows else 0))
        values = [*mean[:, self.first :].mean(dim=1).tolist(), *mean.flatten().tolist()]
        self.rows.append([step, *(round(value, 5) for value in values)])
        self.total.zero_()
        return self.rows[-1]

    def add(self, measures: Tensor) -> None:
        self.total += measures

    def write(self, path: Path) -> None:
        write_text(path, to_csv([self.header, *self.rows]))

    def append_last(self, path: Path) -> None:
        with path.open("a") as file:
            file.write(to_csv(self.rows[-1:]))

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self.rows, "total": self.total}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.rows = state["rows"]
        self.total.copy_(state["total"])

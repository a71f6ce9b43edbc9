"""A number that carries its caveats to wherever it is shown, and the mark for a missing one."""

from collections.abc import Iterable
from enum import Enum
from typing import Self

from crwalk.report.caveats import SIGNS, Caveat


class Missing(Enum):
    """No string, so that no label can be taken for it."""

    NOT_RUN = "not run"

    def __str__(self) -> str:
        return self.value


NOT_RUN = Missing.NOT_RUN


class Score(float):
    caveats: frozenset[Caveat]
    spread: float | None  # the standard deviation over seeds, where it is a mean of several

    def __new__(
        cls, value: float, caveats: Iterable[Caveat] = (), spread: float | None = None
    ) -> Self:
        score = super().__new__(cls, value)
        score.caveats, score.spread = frozenset(caveats), spread
        return score

    @property
    def percent(self) -> "Score":
        return Score(100 * self, self.caveats, self.spread and 100 * self.spread)

    @property
    def signs(self) -> str:
        kinds = {caveat.kind for caveat in self.caveats}
        return "".join(sign for kind, sign in SIGNS.items() if kind in kinds)

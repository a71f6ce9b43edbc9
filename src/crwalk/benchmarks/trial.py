"""Everything that one evaluation needs to know, apart from its encoder. Imports no torch."""

from crwalk.settings import Adapt, Propagation, Section, Train


class Trial(Section):
    benchmark: str
    settings: tuple[Propagation, ...]  # predictions are written for the first
    size: int | None = None
    videos: int | None = None
    subcell: bool = False
    adapt: Adapt | None = None
    train: Train | None = None  # the walk that adaptation continues

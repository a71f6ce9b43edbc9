"""Settings of the report, and what it says of each run."""

from typing import Annotated

from pydantic import Field

from crwalk.settings.evaluation import MAIN_BENCHMARK, Evaluate
from crwalk.settings.fields import Count, Name, Number, Section, Size
from crwalk.settings.target import Target

Text = Annotated[str, Field(min_length=1)]
Coordinate = Annotated[Number, Field(ge=0)]


class Claim(Section):
    """That the method `better` scores above the method `worse`."""

    text: Text
    better: Name
    worse: Name
    benchmark: Name = MAIN_BENCHMARK


class Differences(Section):
    """A picture of the videos on which two methods differ most."""

    methods: tuple[Name, Name]
    benchmark: Name = MAIN_BENCHMARK
    videos: Size = 3


class Walk(Section):
    """A picture of where the walk from `point`, x and y in pixels, goes under each method."""

    point: tuple[Coordinate, Coordinate]
    methods: Annotated[tuple[Name, ...], Field(min_length=1)] = ("main",)  # or the focus
    benchmark: Name = MAIN_BENCHMARK
    video: Text | None = None  # or the benchmark's first
    frame: Count = 0
    steps: Size = 12


class Report(Section):
    focus: Name = "main"
    examples: bool = True
    tuned_on: Count = 0
    notes: dict[str, str] = Field(default_factory=dict)
    claims: tuple[Claim, ...] = ()
    figures: dict[Name, Target | None] = Field(default_factory=dict)
    differences: tuple[Differences, ...] = ()
    walks: tuple[Walk, ...] = ()

    @property
    def pictures(self) -> dict[str, Differences | Walk]:
        """By the names of their figures."""
        differences = {f"differences_{n}": each for n, each in enumerate(self.differences, 1)}
        walks = (
            each if "methods" in each.model_fields_set else each.replace(methods=[self.focus])
            for each in self.walks
        )
        return differences | {f"walk_{n}": each for n, each in enumerate(walks, 1)}


class RunOptions(Section):
    """The keys of a run that are no settings of `train`."""

    label: Text | None = None
    evaluate_on: tuple[Name, ...] = ()
    evaluate: Evaluate | None = None  # the preset's, with the run's changes
    budget: Name | None = None


class Series(Section):
    """The runs that one entry of `runs` gives by listing several values of its settings."""

    setting: str  # the first of them
    label: str
    values: dict[str, float | str]  # of that setting, in each run
    others: dict[str, str]  # the values of any further settings in each run, in words

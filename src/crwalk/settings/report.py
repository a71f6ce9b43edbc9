"""Settings of the report, and what it says of each run."""

from typing import Annotated

from pydantic import Field

from crwalk.settings.evaluation import MAIN_BENCHMARK
from crwalk.settings.fields import Count, Name, Section
from crwalk.settings.target import Target

Text = Annotated[str, Field(min_length=1)]


class Claim(Section):
    """That the method `better` scores above the method `worse`."""

    text: Text
    better: Name
    worse: Name
    benchmark: Name = MAIN_BENCHMARK


class Report(Section):
    examples: bool = True
    tuned_on: Count = 0
    notes: dict[str, str] = Field(default_factory=dict)
    claims: tuple[Claim, ...] = ()
    figures: dict[Name, Target | None] = Field(default_factory=dict)


class RunOptions(Section):
    """The keys of a run that do not change its weights."""

    label: Text | None = None
    evaluate_on: tuple[Name, ...] = ()


class Series(Section):
    """The runs that one entry of `runs` gives by listing several values of a setting."""

    setting: str
    label: str
    values: dict[str, float | str]  # of each run

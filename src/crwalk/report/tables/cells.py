"""Cells and headings whose type says what they are, so that no text has a hidden meaning."""

from dataclasses import dataclass

PUBLISHED = "Published "


@dataclass(frozen=True)
class MethodColumn:
    """A heading that a user typed. It equals none of crwalk's own."""

    label: str

    def __str__(self) -> str:
        return self.label


class Unranked(str):
    """The name of a row that is there for reference, and is never bold."""


class PValue(float):
    @property
    def text(self) -> str:
        return "<0.001" if self < 0.001 else f"{self:.3f}"


Heading = str | MethodColumn


def is_published(heading: Heading) -> bool:
    return isinstance(heading, str) and heading.startswith(PUBLISHED)

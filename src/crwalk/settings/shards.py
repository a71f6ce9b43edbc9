"""Settings of the shards, in which the training videos are stored."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from crwalk.settings.fields import Count, Fraction, Positive, Section, Size

if TYPE_CHECKING:
    from crwalk.settings.training import Train


class Shards(Section):
    size: Annotated[Size, Field(multiple_of=2, ge=16)] = 256
    crf: Annotated[Count, Field(le=51)] = 20
    folder_fps: Positive = 24.0
    still_fps: Positive = 8.0
    max_skipped: Fraction = 0.25

    def rate(self, train: "Train", kind: str = "videos") -> float:
        """The stored rate that a run reads. An image is stored as a second of one frame."""
        if kind == "images":
            return 1.0
        return self.still_fps if train.fps == "inf" else train.fps

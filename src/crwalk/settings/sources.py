"""Settings that say where data and weights come from."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from crwalk.settings.fields import Count, Depth, Name, Positive, Section, Size, omitted_if_unset
from crwalk.settings.target import Target


class Download(Section):
    url: str | None = None
    checksum: Annotated[str, Field(pattern=r"^(sha256|md5|git):[0-9a-f]{8,}$")] | None = None


class Videos(Section):
    url: str | None = None
    archives: Size = 1
    replacements: str | None = None

    @model_validator(mode="after")
    def _numbered(self) -> Self:
        if self.url and self.archives > 1 and "{n}" not in self.url:
            raise ValueError("url needs {n} in the place of the archive's number")
        return self


class Dataset(Section):
    files: tuple[Download, ...] = ()
    by_hand: str | None = None


class Sources(Section):
    videos: Videos = Videos()
    davis: Dataset = Dataset()
    jhmdb: Dataset = Dataset()
    vip: Dataset = Dataset()


class Baseline(Download):
    label: str | None = None
    weights: str | None = None
    depth: Depth = 18
    temperature: Positive | None = None
    surround: Size | None = omitted_if_unset()  # is added to a ResNet's features, as in `builtin`
    by_hand: str | None = None
    backbone: Target | None = omitted_if_unset()
    predictions: dict[Name, str] | None = omitted_if_unset()  # a folder for each benchmark

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.predictions and (others := self.changes("label", "predictions")):
            raise ValueError(f"a row of predictions has no encoder, and so no {next(iter(others))}")
        return self


class Synthetic(Section):
    seed: Count = 0
    train_videos: Size = 48
    train_seconds: Positive = 2.0
    test_videos: Size = 8
    test_frames: Annotated[Size, Field(ge=3)] = 20
    size: Annotated[Size, Field(multiple_of=16, ge=48)] = 160

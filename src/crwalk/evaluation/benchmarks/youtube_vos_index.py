"""What a folder in the layout of YouTube-VOS says of its splits, its objects and their frames."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

from crwalk.evaluation.benchmarks.base import read_list
from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import entries, walk
from crwalk.runtime.text import parse_json, read_text

SPLIT = r"(train|training|trainval|val|valid|validation|test|test[-_]dev)"
LISTS = re.compile(rf"{SPLIT}\.txt", re.I)
# YouTube-VOS's, LVOS's and MOSE's
METAS = re.compile(rf"(meta|{SPLIT}_meta|meta_{SPLIT})\.json", re.I)
VALIDATION = re.compile(r"(?<![a-z])val(id|idation)?(?![a-z])", re.I)


class Index:
    def __init__(self, root: Path) -> None:
        self.root, top = root, entries(root)
        nested = [file for _, files in walk(root / "ImageSets") for file in files]
        lists = [file for file in nested if file.suffix == ".txt"]
        lists += [file for file in top if LISTS.fullmatch(file.name)]
        self.list = self._of_validation(lists) if lists else None
        metas = [file for file in top if METAS.fullmatch(file.name)]
        self.meta = self._of_validation(metas) if metas[1:] else next(iter(metas), None)

    @property
    def files(self) -> list[Path]:
        return [file for file in (self.list, self.meta) if file]

    def videos(self) -> list[str]:
        if self.list:
            return read_list(self.list)
        if self._about:
            return sorted(self._about)
        folders = [self.root / "Annotations", self.root / "JPEGImages"]
        return sorted({path.name for each in folders for path in entries(each) if path.is_dir()})

    def objects(self, video: str) -> dict[int, dict[str, Any]]:
        """By their ids. Empty where they are not listed."""
        return self._about.get(video, {})

    def frames(self, video: str, id_: int) -> list[str]:
        """The names of the frames in which an object counts, where they are listed."""
        return self.objects(video).get(id_, {}).get("frames", [])

    def counts(self, video: str, id_: int, frame: str) -> bool:
        if frames := self.frames(video, id_):
            return frame in frames
        if not (span := self.objects(video).get(id_, {}).get("frame_range")):
            return True
        if not frame.isdecimal():
            raise InputError(
                f"{self.meta} numbers the frames of {video}, but one is named {frame}."
            )
        return span[0] <= int(frame) <= span[1]

    def _of_validation(self, files: list[Path]) -> Path:
        chosen = [file for file in files if VALIDATION.search(file.stem)]
        if len(chosen) != 1:
            names = ", ".join(file.relative_to(self.root).as_posix() for file in files)
            raise InputError(
                f"{self.root} has the splits {names}. Exactly one should have val in its name, "
                "and that one is scored."
            )
        return chosen[0]

    @cached_property
    def _about(self) -> dict[str, dict[int, dict[str, Any]]]:
        if not self.meta:
            return {}
        content = parse_json(read_text(self.meta), self.meta)
        try:
            return {video: _objects(about) for video, about in content["videos"].items()}
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
            raise InputError(
                f'{self.meta} should have a mapping under "videos", and whole numbers for the '
                f"objects' ids and frame ranges: {error}."
            ) from None


def _objects(video: dict[str, Any]) -> dict[int, dict[str, Any]]:
    listed = video.get("objects") or {}
    if isinstance(listed, list):  # MOSE gives only the ids
        return {int(id_): {} for id_ in listed}
    objects = {}
    for id_, about in listed.items():
        span = about.get("frame_range")
        objects[int(id_)] = {
            "frames": [Path(frame).stem for frame in about.get("frames", ())],
            "frame_range": span and (int(span["start"]), int(span["end"])),
        }
    return objects

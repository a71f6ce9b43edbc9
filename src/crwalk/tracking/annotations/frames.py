"""Find the frame that an annotation belongs to, from a number or from the name of an image."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from crwalk.data.media.listing import list_frames
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.tracking.annotations.labels import FrameId, Labels

ROUNDING = 1e-6  # by which a frame's number may miss a whole one, as after scaling
ROBOFLOW = re.compile(r"([_.][A-Za-z]{3,4})?\.rf\.[0-9A-Za-z]{16,}")
LABEL_STUDIO = re.compile(r"^[0-9a-f]{8}(-|__)(?![0-9a-f]{4}-[0-9a-f]{4}-)")
# A UUID, or hexadecimal digits that are neither a number nor a word with a number after it.
HASH = re.compile(
    r"(?<![0-9a-z])([0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
    r"|(?![a-f]*\d+(?![0-9a-z]))(?=[0-9a-f]*\d[a-f]+\d)[0-9a-f]{8,})(?![0-9a-z])"
)


def frame_numbers(
    frames: Collection[FrameId], labels: Labels, source: Path, video: Path | None, only: int | None
) -> dict[FrameId, int]:
    """`only` is the user's --frame, which applies where `source` numbers no frames itself."""
    names = [frame for frame in frames if isinstance(frame, str)]
    numbers = [frame for frame in frames if isinstance(frame, int | float)]
    found: dict[FrameId, int] = {None: only or 0}
    if only is not None and (numbers or len(names) > 1):
        raise InputError(f"{source} gives the frames itself. Leave out --frame.")
    positions = _exported_positions(labels.clip, source, video) if numbers else {}
    for frame in numbers:
        if not is_frame_number(frame):
            raise InputError(f"{source} should count frames from 0, got {frame}.")
        if positions and frame not in positions:
            raise InputError(f"{source} is for frame {frame}, which {video} does not have.")
        found[frame] = positions.get(round(frame), round(frame))
    if only is not None:
        return found | dict.fromkeys(names, only)
    if len(names) == 1 and not labels.numbers and _number_in(_stem(names[0])) is None:
        with suppress(InputError):
            return found | {names[0]: match_images(names, source, video)[0]}
        log.warning("%s: took %r for frame 0. Use --frame for another.", source, names[0])
        return found | {names[0]: 0}
    return found | dict(zip(names, match_images(names, source, video, labels.numbers), strict=True))


def is_frame_number(value: float) -> bool:
    return value > -ROUNDING and (value + ROUNDING) % 1 < 2 * ROUNDING


def match_images(
    names: list[str], source: Path, video: Path | None, stated: Mapping[str, int] | None = None
) -> list[int]:
    """By the frames of the same names, or as `stated`, or by the last number in each name."""
    stems = list(map(_stem, names))
    numbers = [(stated or {}).get(name, _number_in(_stem(name))) for name in names]
    if by_name := _by_name(stems, _frame_stems(video) if names else []):
        if numbers != by_name:
            log.warning("%s: took each image for the frame of the same name.", source)
        numbers = list(by_name)
    taken: dict[int, str] = {}
    for name, frame in zip(names, numbers, strict=True):
        if frame is None:
            raise InputError(
                f"{source}: {name!r} has no frame number in its name, as 00012.png has."
            )
        if taken.setdefault(frame, name) != name:
            raise InputError(f"{source}: {taken[frame]!r} and {name!r} are both for frame {frame}.")
    return list(taken)


def _stem(name: str) -> str:
    return PureWindowsPath(name).stem  # which knows both kinds of slash


def _frame_stems(video: Path | None) -> list[str]:
    return [path.stem for path in list_frames(video).found] if video and video.is_dir() else []


def _by_name(stems: list[str], frames: list[str]) -> list[int] | None:
    """Each image's place among the frames: by its whole name, or by its name before the upload."""
    for spelling in (str, _as_uploaded):
        places = {spelling(frame): t for t, frame in enumerate(frames)}
        for own in (spelling, _without_prefix):
            if len(places) == len(frames) and all(own(stem) in places for stem in stems):
                return [places[own(stem)] for stem in stems]
    return None


def _as_uploaded(stem: str) -> str:
    """Roboflow adds a hash after a name, and both it and Label Studio replace some characters."""
    return re.sub(r"\W", "_", ROBOFLOW.sub("", stem))


def _without_prefix(stem: str) -> str:
    return _as_uploaded(LABEL_STUDIO.sub("", stem))


def _number_in(stem: str) -> int | None:
    """The last one that is no part of a hash."""
    stem = ROBOFLOW.sub("", stem)
    if not stem[:8].isdecimal() or not stem.startswith("00"):  # or it is a padded number
        stem = LABEL_STUDIO.sub("", stem)
    digits = re.findall(r"\d{1,12}", HASH.sub("", stem))
    return int(digits[-1]) if digits else None


def _exported_positions(clip: range | None, source: Path, video: Path | None) -> dict[int, int]:
    """From a frame's number to its place, if `video` is the folder that was exported of `clip`."""
    if not (clip and (stems := _frame_stems(video))):
        return {}
    numbers = [int(stem[6:]) for stem in stems if re.fullmatch(r"frame_\d{6,12}", stem)]
    if len(numbers) < len(stems) or not all(number in clip for number in numbers):
        if len(stems) != len(clip):
            return {}
        numbers = list(clip)
    if numbers == list(range(len(numbers))):
        return {}
    log.warning("%s: took %s for the frames that were exported with it.", source, video)
    return {number: t for t, number in enumerate(numbers)}

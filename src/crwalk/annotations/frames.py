"""Find the frame that an annotation belongs to, from a number or from the name of an image."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from crwalk.annotations.labels import FrameId
from crwalk.media.listing import list_frames
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError


def frame_numbers(
    frames: Collection[FrameId], source: Path, video: Path | None, only: int | None
) -> dict[FrameId, int]:
    """`only` is the user's --frame, which applies where `source` numbers no frames itself."""
    names = [frame for frame in frames if isinstance(frame, str)]
    numbers = [frame for frame in frames if isinstance(frame, int | float)]
    found: dict[FrameId, int] = {None: only or 0}
    if only is not None and (numbers or len(names) > 1):
        raise InputError(f"{source} gives the frames itself. Leave out --frame.")
    for frame in numbers:
        if frame < 0 or frame % 1 != 0:
            raise InputError(f"{source} should count frames from 0, got {frame:g}.")
        found[frame] = int(frame)
    if only is not None:
        return found | dict.fromkeys(names, only)
    if len(names) == 1 and not re.search(r"\d", PureWindowsPath(names[0]).stem):
        with suppress(InputError):
            return found | {names[0]: match_images(names, source, video)[0]}
        log.warning("%s: took %r for frame 0. Use --frame for another.", source, names[0])
        return found | {names[0]: 0}
    return found | dict(zip(names, match_images(names, source, video), strict=True))


def match_images(names: list[str], source: Path, video: Path | None) -> list[int]:
    """By the frames of the same names, or else by the last number in each name."""
    stems = [PureWindowsPath(name).stem for name in names]  # which knows both kinds of slash
    digits = [re.findall(r"\d{1,12}", stem) for stem in stems]
    numbers = [int(found[-1]) if found else None for found in digits]
    files = list_frames(video).found if names and video and video.is_dir() else []
    positions = {path.stem: t for t, path in enumerate(files)}
    if all(stem in positions for stem in stems):
        if numbers != [positions[stem] for stem in stems]:
            log.warning("%s: took each image for the frame of the same name.", source)
        numbers = [positions[stem] for stem in stems]
    taken: dict[int, str] = {}
    for name, frame in zip(names, numbers, strict=True):
        if frame is None:
            raise InputError(
                f"{source}: {name!r} has no frame number in its name, as 00012.png has."
            )
        if taken.setdefault(frame, name) != name:
            raise InputError(f"{source}: {taken[frame]!r} and {name!r} are both for frame {frame}.")
    return list(taken)

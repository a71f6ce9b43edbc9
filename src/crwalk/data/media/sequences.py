"""Find the one sequence of frames among a folder's images, by their names."""

import re
from collections import defaultdict
from pathlib import Path

from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import one_for_each_frame

# What is computed from frames, and stored beside them.
DERIVED = re.compile(
    r"((optical|tvl1|forward|backward)[ _-]?)?flows?([_-]?[xyuv])?|depths?|disparity", re.I
)
# A number after one of these words says which sequence a file is of, and not which frame.
WHICH = re.compile(
    r"(?<![a-z])(?:c|ch|channel|cam|camera|view|vid|video|clip|seq)[ _-]?\d+(?=\D+\d)"
    r"|(?<=\d)[ _-]?(?:c|ch|channel|cam|camera|view)[ _-]?\d+"
)


def other_images(images: list[Path]) -> dict[Path, str]:
    """Those that are no frames, and why. Refuses several sequences that could each be meant."""
    named = defaultdict[str, list[Path]](list)
    for path in images:
        named[_pattern(path.stem.casefold())].append(path)
    series = {pattern: files for pattern, files in named.items() if files[1:]}
    derived = [pattern for pattern in series if any(map(DERIVED.fullmatch, _words(pattern)))]
    left_out: dict[Path, str] = {}
    for pattern in derived if len(derived) < len(series) else ():
        left_out |= dict.fromkeys(series.pop(pattern), "flow or depth")
    if len(series) > 1:
        firsts = ", ".join(f"{len(files)} like {files[0].name}" for files in series.values())
        raise InputError(
            f"{images[0].parent} holds several sequences: {firsts}. Give each a folder of its own."
        )
    for pattern, files in series.items():
        one_for_each_frame(files)
        # Windows names a selection "frame", "frame (2)" and so on.
        strays = (p for p in named if "#" not in p and not pattern.startswith(p))
        left_out |= {named[stray][0]: "no number, as the frames have" for stray in strays}
    return left_out


def _pattern(stem: str) -> str:
    """Such as img_# for img_00001, and cam2_# for cam2_00001."""
    kept = {i for found in WHICH.finditer(stem) for i in range(*found.span())}
    return re.sub(r"\d+", lambda number: number[0] if number.start() in kept else "#", stem)


def _words(pattern: str) -> list[str]:
    return re.findall(r"[a-z]+", pattern)

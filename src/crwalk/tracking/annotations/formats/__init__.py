"""One reader for each annotation format.

A reader is a module with `read(document)`, which returns None for a file of another format. To add
a format, write such a module and list it in `READERS`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from crwalk.data.media.masks import SLACK
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import entries
from crwalk.tracking.annotations.document import Document
from crwalk.tracking.annotations.formats import (
    coco,
    cvat,
    deeplabcut,
    labelme,
    napari,
    plain,
    sleap,
    trackmate,
)
from crwalk.tracking.annotations.labels import Labels

# The plain table comes last, because other formats have columns x and y too.
READERS = (labelme, coco, cvat, deeplabcut, sleap, trackmate, napari, plain)


def read_labels(path: Path, width: int, height: int) -> Labels | None:
    """Read a file, or a folder with a JSON file for each frame. None if no reader knows it."""
    labels = Labels()
    for file in json_files(path) if path.is_dir() else [path]:
        with malformed(file):
            document = Document(file, (width, height))
            if not (found := next(filter(None, (r.read(document) for r in READERS)), None)):
                return None
        for w, h in found.sizes:
            if max(abs(w - width), abs(h - height)) > SLACK:
                raise InputError(f"{file} is for {w}x{h}, but the video is {width}x{height}.")
        labels.points += found.points
        labels.regions += found.regions
        labels.left_out |= found.left_out
        labels.numbers |= found.numbers
        labels.is_strict, labels.clip = found.is_strict, found.clip
    if labels.left_out:
        log.warning("%s: left out shapes of the kinds %s.", path, sorted(labels.left_out))
    return labels


def json_files(folder: Path) -> list[Path]:
    return [path for path in entries(folder) if path.suffix.lower() == ".json"]


@contextmanager
def malformed(path: Path) -> Iterator[None]:
    """Readers take a file's structure for granted. This turns what goes wrong into a message."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{path} is malformed: it lacks {str(error)[:60]}.") from None
    except (ArithmeticError, AttributeError, IndexError, OSError, TypeError, ValueError) as error:
        raise InputError(f"{path} is malformed: {str(error)[:200]}.") from None

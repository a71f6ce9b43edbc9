"""The base classes of the benchmarks, for those with masks and those with keypoints."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from crwalk.data.media.images import Pixels, read_rgb
from crwalk.data.media.masks import read_ids, write_mask
from crwalk.evaluation.benchmarks.layout import find_roots
from crwalk.evaluation.benchmarks.metrics import Row, Totals
from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import SYNTHETIC_MARK, list_images, one_for_each_frame
from crwalk.runtime.storage import atomic
from crwalk.runtime.text import read_text
from crwalk.runtime.workers import ahead, in_background, in_workers
from crwalk.settings.evaluation import Layout

Annotation = np.ndarray  # of one frame, true or predicted: ids [H,W], or joints [15,2]
Write = Callable[[Annotation], None]


class ScoredFrame(NamedTuple):
    t: int
    true: Annotation
    predicted: Annotation
    score: float  # the benchmark's headline metric in this frame alone


class Benchmark(ABC):
    """A subclass says all that the commands, the workflow and the report need. Imports no torch."""

    name: ClassVar[str]  # as it is listed
    title: ClassVar[str]
    split: ClassVar[str] = "val"
    official: ClassVar[frozenset[str]] = frozenset()  # the split's videos, if they are known
    layout: ClassVar[Layout | None] = None  # of a benchmark of the user's
    layout_title: ClassVar[str] = ""
    marks: ClassVar[tuple[str, ...]]  # what the top folder holds
    variants: ClassVar[tuple[str, ...]] = ()  # other splits that this name also opens
    headline: ClassVar[str]  # the metric that claims are tested on; empty if none can be had
    protocols: ClassVar[tuple[str, ...]] = ()  # those that apply, the default first; or any
    settings_of: ClassVar[str] = "davis"  # which of the paper's benchmarks it is propagated like
    video_shape: ClassVar[tuple[int, int, int]]  # frames, height and width of a video, roughly
    download: ClassVar[float] = 4e9  # bytes, roughly
    keeps_first: ClassVar[bool] = True  # frame 0's prediction is the annotation itself

    def __init__(self, folder: Path, limit: int | None = None) -> None:
        self.root = self.locate(folder)
        self.synthetic = (self.root / SYNTHETIC_MARK).exists()
        self.videos = list(dict.fromkeys(self.listed()))[:limit]
        if not self.videos:
            raise InputError(f"{self.root} lists no videos to score.")
        for video in self.videos:
            if Path(video).is_absolute() or ".." in Path(video).parts:
                raise InputError(f"{self.root} lists {video!r}, which is no name of a video.")
        self.require(self.videos, self.truth_path, "annotations")

    @classmethod
    def is_root(cls, path: Path) -> bool:
        return all((path / mark).exists() for mark in cls.marks)

    @classmethod
    def roots(cls, folder: Path) -> list[Path]:
        return find_roots(folder, cls.is_root) if folder.is_dir() else []

    @classmethod
    def locate(cls, folder: Path) -> Path:
        if not folder.is_dir():
            hint = "Unpack it first." if folder.exists() else "It does not exist."
            raise InputError(f"{folder} is not a folder. {hint}")
        if not (roots := cls.roots(folder)):
            what = f"in the layout of {cls.layout_title}" if cls.layout else cls.title
            raise InputError(f"{folder} is not {what}, which has {' and '.join(cls.marks)}.")
        if len(roots) > 1:
            found = ", ".join(map(str, roots))
            raise InputError(f"{folder} holds several copies of {cls.title}: {found}. Name one.")
        return roots[0]

    @classmethod
    def describe(cls, videos: Sequence[str], synthetic: bool) -> str:
        """Say which videos were scored, so that a subset is not taken for the official set."""
        own = len(cls.official.intersection(videos))
        in_layout = f"{count_videos(len(videos), synthetic)} in the layout of {cls.title}"
        if synthetic or not cls.official:
            return in_layout
        if not own:
            return f"{in_layout}, none from its {cls.split} set"
        text = f"{cls.title}, {own} of {len(cls.official)} videos"
        if own < len(videos):
            return f"{text}, and {len(videos) - own} from outside its {cls.split} set"
        return text

    @classmethod
    def totals_by_video(cls, rows: Sequence[Row]) -> dict[str, Totals]:
        totals: dict[str, Any] = {}
        for row in rows:
            values = np.array(cls.totals(row), np.float64)
            totals[row["video"]] = totals.get(row["video"], 0) + values
        return totals

    @classmethod
    def compute_metrics(cls, totals: Totals) -> dict[str, Totals]:
        """Each metric is [...]."""
        return cls.metrics(*np.moveaxis(totals, -2, 0))

    @classmethod
    def summarise(cls, rows: Sequence[Row]) -> dict[str, float]:
        totals = np.sum(list(cls.totals_by_video(rows).values()), axis=0)
        return {name: float(value) for name, value in cls.compute_metrics(totals).items()}

    def lists(self) -> list[Path]:
        """The files that `listed` reads."""
        return [path for mark in self.marks if (path := self.root / mark).is_file()]

    def prompt(self, video: str) -> Annotation:
        """The annotation that propagation starts from."""
        return next(self.truth(video))

    def prompts(self, video: str) -> dict[int, Annotation]:
        """From each frame in which objects enter to the annotation of those objects."""
        return {0: self.prompt(video)}

    def score(self, video: str, predictions: Iterator[list[Annotation]]) -> list[list[Row]]:
        """The rows of each of several predictions that run side by side."""
        truth = ahead(self.truth(video))
        first = next(truth)

        def measure(frame: tuple[int, tuple[Annotation, list[Annotation]]]) -> list[np.ndarray]:
            t, (true, each) = frame
            if true.shape != first.shape:
                raise InputError(
                    f"{self.truth_path(video)}: frame {t} differs in size from frame 0."
                )
            return [self.measure(first, true, predicted) for predicted in each]

        frames = enumerate(zip(chain([first], truth), predictions, strict=False))
        measures = list(in_workers(measure, frames))
        return [self.rows(video, series) for series in np.array(measures).swapaxes(0, 1)]

    def score_frames(self, video: str, predictions: Iterable[Annotation]) -> list[ScoredFrame]:
        """Each frame after the first that has a score."""
        (first, _), *later = zip(self.truth(video), predictions, strict=False)
        return [
            ScoredFrame(t, *pair, self.frame_score(video, self.measure(first, *pair)))
            for t, pair in enumerate(later, start=1)
        ]

    def frame_score(self, video: str, measure: np.ndarray) -> float:
        return self.summarise(self.rows(video, measure[None]))[self.headline]

    def summary(self, rows: list[Row]) -> dict[str, Any]:
        objects = {row["video"]: self.summarise([row]) for row in rows}
        return {"global": self.summarise(rows), "objects": objects}

    def finish(self, out: Path) -> None:  # noqa: B027
        """Called once all predictions are in `out`."""

    def require(self, videos: list[str], path: Callable[[str], Path], what: str) -> None:
        if missing := [video for video in videos if not path(video).exists()]:
            raise InputError(
                f"{len(missing)} of the {len(videos)} videos that {self.root} lists have no "
                f"{what}, such as {path(missing[0])}. To score a subset, shorten the list."
            )

    @abstractmethod
    def listed(self) -> list[str]:
        """The names of the split's videos."""

    @abstractmethod
    def truth_path(self, video: str) -> Path: ...

    @abstractmethod
    def frames_path(self, video: str) -> Path: ...

    @abstractmethod
    def files(self, video: str) -> list[Path]:
        """All that a score on this video depends on."""

    @abstractmethod
    def frames(self, video: str) -> Iterator[Pixels]: ...

    @abstractmethod
    def truth(self, video: str) -> Iterator[Annotation]: ...

    @abstractmethod
    def measure(self, first: Annotation, true: Annotation, predicted: Annotation) -> np.ndarray:
        """Compare one frame."""

    @abstractmethod
    def rows(self, video: str, measures: np.ndarray) -> list[Row]:
        """What is stored of a video, from the measures of all its frames."""

    @staticmethod
    @abstractmethod
    def totals(row: Row) -> list[Any]:
        """[quantity, class or joint], which add up over rows."""

    @staticmethod
    @abstractmethod
    def metrics(*quantities: Totals) -> dict[str, Totals]:
        """From the summed totals, each [..., class or joint], to metrics [...]."""

    @abstractmethod
    def prediction_path(self, folder: Path, video: str) -> Path: ...

    @abstractmethod
    def writer(self, path: Path, video: str) -> AbstractContextManager[Write]: ...

    @abstractmethod
    def predictions(self, path: Path, video: str) -> Iterable[Annotation]: ...


class PointBenchmark(Benchmark):
    """Predictions are a CSV file for each video."""

    columns: ClassVar[int] = 2  # of x, y, visible and confidence

    def queries(self, video: str) -> np.ndarray:
        """[Q,3]: the frame that each point is given in, x and y."""
        return np.pad(next(self.truth(video)), [(0, 0), (1, 0)])

    def prompt(self, video: str) -> Annotation:
        places = self.queries(video)[:, 1:]
        return np.pad(places, [(0, 0), (0, self.columns - 2)], constant_values=1)

    def prediction_path(self, folder: Path, video: str) -> Path:
        return folder / f"{video}.csv"


class MaskBenchmark(Benchmark):
    """A folder of frames and a folder of PNG masks for each video, paired by name."""

    unscored: ClassVar[tuple[int, ...]] = ()  # frames whose prediction may be absent

    def mask_files(self, video: str) -> list[Path]:
        if not (files := list_images(self.truth_path(video))):
            raise InputError(f"{self.truth_path(video)} holds no masks.")
        return one_for_each_frame(files)

    def frame_files(self, video: str) -> list[Path]:
        images = one_for_each_frame(list_images(self.frames_path(video)))
        frames = {path.stem: path for path in images}
        masks = self.mask_files(video)
        if missing := [mask for mask in masks if mask.stem not in frames]:
            raise InputError(f"{missing[0]} has no frame in {self.frames_path(video)}.")
        return [frames[mask.stem] for mask in masks]

    def files(self, video: str) -> list[Path]:
        return self.frame_files(video) + self.mask_files(video)

    def frames(self, video: str) -> Iterator[Pixels]:
        return in_workers(read_rgb, self.frame_files(video))

    def truth(self, video: str) -> Iterator[Annotation]:
        return map(read_ids, self.mask_files(video))

    def prediction_path(self, folder: Path, video: str) -> Path:
        return folder / video

    def prediction_names(self, video: str) -> list[str]:
        return [f"{mask.stem}.png" for mask in self.mask_files(video)]

    @contextmanager
    def writer(self, path: Path, video: str) -> Iterator[Write]:
        names = iter(self.prediction_names(video))
        with atomic(path) as folder, in_background() as start:
            folder.mkdir()
            yield lambda ids: start(write_mask, folder / next(names), ids)

    def predictions(self, path: Path, video: str) -> Iterator[Annotation]:
        masks = self.mask_files(video)
        first = next(self.truth(video))
        for t, mask in enumerate(masks):
            unscored = t in self.unscored or t - len(masks) in self.unscored
            file = path / f"{mask.stem}.png"
            ids = first if unscored else read_ids(file)
            if ids.shape != first.shape:
                raise InputError(f"{file} has shape {ids.shape}, its annotation {first.shape}.")
            self.check_prediction(ids, first, file)
            yield ids

    @abstractmethod
    def check_prediction(self, ids: Annotation, first: Annotation, file: Path) -> None: ...


def count_videos(count: int, synthetic: bool) -> str:
    noun = "video" if count == 1 else "videos"
    return f"{count} synthetic {noun}" if synthetic else f"{count} {noun}"


def read_list(path: Path) -> list[str]:
    return [line.strip() for line in read_text(path).splitlines() if line.strip()]

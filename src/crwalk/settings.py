"""The schema of `params.yaml`, which explains each setting. Defaults are the paper's."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from crwalk.benchmarks import LISTED
from crwalk.errors import did_you_mean


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("the lower bound must come first")
    return bounds


def _one_of(*choices: int) -> AfterValidator:
    def check(value: int) -> int:
        if value not in choices:
            raise ValueError(f"should be one of {choices}")
        return value

    return AfterValidator(check)


Integer = Annotated[int, BeforeValidator(_not_boolean)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[Integer, Field(ge=0)]
Size = Annotated[Integer, Field(gt=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Chance = Annotated[Number, Field(ge=0, lt=1)]
Area = Annotated[Number, Field(gt=0, le=1)]
Rate = Annotated[
    Positive | Literal["inf"], BeforeValidator(lambda v: "inf" if v == math.inf else v)
]
# Names become parts of paths.
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]

BENCHMARKS = ("davis", "jhmdb", "vip")  # the paper's
FLOORS = ("untrained", "copy_first")
STRIDE = 8  # pixels from one cell of the encoder's map to the next


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {did_you_mean(str(key), cls.model_fields)}")
        return values

    def changes(self, *leave_out: str) -> dict[str, Any]:
        """What differs from the defaults. Keys are made of this, so a new setting changes none."""
        return self.model_dump(mode="json", exclude_defaults=True, exclude=set(leave_out))

    def but(self, **changes: Any) -> Self:
        return self.model_validate(self.model_dump() | changes)


class Network(Section):
    depth: Annotated[Integer, _one_of(10, 18, 50)] = 18
    width: Size = 64
    stages: Annotated[Integer, _one_of(3, 4)] = 4
    padding: Literal["reflect", "zeros", "none"] = "reflect"
    small_field: bool = False
    embedding: Size = 128
    centred: bool = False
    surround: Count = 0

    @property
    def cell_centre(self) -> float:
        """The pixel that the first cell looks at."""
        return (STRIDE - 1) / 2 if self.centred else 0.0


class Train(Network):
    fps: Rate = 8.0
    clip_length: Annotated[Size, Field(ge=2)] = 10
    frame_size: Size = 256
    patch_size: Annotated[Size, Field(ge=16)] = 64
    patch_stride: Size = 32
    frame_area: Annotated[tuple[Area, Area], AfterValidator(_ordered)] = (0.8, 0.95)
    patch_area: Annotated[tuple[Area, Area], AfterValidator(_ordered)] = (0.7, 0.9)
    crop_ratio: Annotated[tuple[Positive, Positive], AfterValidator(_ordered)] = (0.7, 1.3)
    nodes: Literal["patches", "feature_map", "cells"] = "patches"
    overlay: bool = False
    blur: Annotated[Number, Field(ge=0)] = 0.0
    noise: bool = False
    temperature: Positive = 0.07
    edge_dropout: Chance = 0.1
    negatives: Literal["clip", "batch"] = "clip"
    shortest_cycle: Size = 1
    reversed_product: bool = False
    steps: Size = 2_000_000
    batch_size: Size = 20
    optimiser: Literal["adam", "muon"] = "adam"
    learning_rate: Positive = 1e-4
    schedule: Literal["constant", "step", "cosine"] = "constant"
    weight_average: Chance = 0.0
    batch_norm: Literal["global", "per_process", "frozen"] = "global"
    precision: Literal["float32", "tf32", "bfloat16"] = "float32"

    @property
    def grid(self) -> int:
        """Nodes along each side of a frame, or of a view."""
        if self.nodes == "cells":
            return self.patch_size // STRIDE
        return (self.frame_size - self.patch_size) // self.patch_stride + 1

    @property
    def departs(self) -> bool:
        """Whether it is a walk that the paper does not have."""
        return self.nodes == "cells" or self.negatives == "batch"

    @property
    def network(self) -> Network:
        return Network(**self.model_dump(include=set(Network.model_fields)))

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.grid < 2:
            raise ValueError("frame_size must be at least patch_size + patch_stride")
        if self.shortest_cycle >= self.clip_length:
            raise ValueError("shortest_cycle must be less than clip_length")
        if self.padding == "none" and self.nodes != "feature_map":
            raise ValueError("padding: none leaves nothing of a patch; it needs nodes: feature_map")
        if self.centred and (self.padding == "none" or self.small_field):
            raise ValueError("centred cannot go with padding: none or small_field")
        if self.nodes != "cells":
            if self.overlay:
                raise ValueError("overlay needs nodes: cells")
        elif self.patch_size % STRIDE:
            raise ValueError(f"nodes: cells needs a patch_size that is a multiple of {STRIDE}")
        elif self.blur or self.noise or self.reversed_product:
            raise ValueError("blur, noise and reversed_product do not apply to nodes: cells")
        return self


class Shards(Section):
    size: Annotated[Size, Field(multiple_of=2, ge=16)] = 256
    crf: Annotated[Count, Field(le=51)] = 20
    folder_fps: Positive = 24.0
    still_fps: Positive = 8.0
    max_skipped: Share = 0.25

    def rate(self, train: Train) -> float:
        """The stored rate that a run reads."""
        return self.still_fps if train.fps == "inf" else train.fps


class Propagation(Section):
    context: Count = 20
    topk: Size = 10
    radius: Positive = 12.0


class Testing(Propagation):
    size: Annotated[Size, Field(ge=16)] | None = None
    videos: Size | None = None
    protocol: str | dict[str, Any] = "crw"


class Evaluate(Section):
    davis: Testing = Testing()
    jhmdb: Testing = Testing(context=7, size=320)
    vip: Testing = Testing(context=4, size=560)

    @model_validator(mode="before")
    @classmethod
    def _own_defaults(cls, values: Any) -> Any:
        """Changing one value of a benchmark leaves the others at that benchmark's defaults."""
        if not isinstance(values, dict):
            return values
        return values | {
            name: cls.model_fields[name].default.model_dump() | values[name]
            for name in BENCHMARKS
            if isinstance(values.get(name), dict)
        }


class Adapt(Section):
    every: Size = 5
    updates: Count = 100
    window: Size = 10
    learning_rate: Positive = 1e-4
    clip_length: Annotated[Size, Field(ge=2)] = 4
    batch_size: Size = 1


class Sweep(Section):
    context: tuple[Count, ...] = (1, 2, 4, 8, 12, 20)
    topk: tuple[Size, ...] = (1, 5, 10, 20)
    radius: tuple[Positive, ...] = (5.0, 12.0, 20.0)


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
    depth: Annotated[Integer, _one_of(10, 18, 50)] = 18
    by_hand: str | None = None


class Synthetic(Section):
    seed: Count = 0
    train_videos: Size = 48
    train_seconds: Positive = 2.0
    test_videos: Size = 8
    test_frames: Annotated[Size, Field(ge=3)] = 20
    size: Annotated[Size, Field(multiple_of=16, ge=48)] = 160


class Report(Section):
    examples: bool = True
    tuned_on: Count = 0
    notes: dict[str, str] = {}


class Compute(Section):
    device: str = "auto"
    gpus: Size = 1
    threads: Size = 8
    workers: Count = 6
    compile: bool = False
    recompute: bool = False
    preflight: bool = True
    archives_on_disk: Annotated[Size, Field(ge=4)] = 8
    log_every: Size = 100
    checkpoint_steps: Size = 5000
    checkpoint_minutes: Positive = 15.0


class Revisions(Section):
    data: Size = 1
    train: Size = 1
    evaluate: Size = 1


class Settings(Section):
    """One preset, with its overrides applied."""

    preset: Name
    local: dict[str, str] = {}
    download: bool = True
    synthetic: Synthetic | None = None
    sources: Sources = Sources()
    shards: Shards = Shards()
    train: Train = Train()
    runs: dict[Name, Train]
    seeds: Annotated[tuple[Count, ...], Field(min_length=1)] = (0,)
    snapshots: Count = 7
    baselines: dict[Name, Baseline] = {}
    stand_in: Name | None = None
    evaluate: Evaluate = Evaluate()
    adapt: Adapt | None = Adapt()
    sweep: Sweep | None = Sweep()
    report: Report = Report()
    compute: Compute = Compute()
    revisions: Revisions | Literal["source"] = Revisions()

    @property
    def benchmarks(self) -> list[str]:
        """The paper's, and any other that has a place. A baseline may have had its name first."""
        others = (name for name in LISTED if name in self.local and name not in self.baselines)
        return list(dict.fromkeys([*BENCHMARKS, *others]))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if "main" not in self.runs:
            raise ValueError("runs needs one called 'main'")
        if len(set(self.seeds)) < len(self.seeds):
            raise ValueError("seeds lists a seed twice")
        names = [*self.runs, *self.baselines, *FLOORS, "adapted", *Sources.model_fields]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the name '{twice[0]}' is taken; rename that run or baseline")
        if self.stand_in and self.stand_in not in self.baselines:
            hint = did_you_mean(self.stand_in, self.baselines)
            raise ValueError(f"stand_in: unknown baseline '{self.stand_in}'. {hint}")
        sources = ["videos", *LISTED, *self.baselines]
        for name in self.local.keys() - sources:
            raise ValueError(f"local: unknown key '{name}'. {did_you_mean(name, sources)}")
        return self

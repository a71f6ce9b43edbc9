"""The parts of a cache key that stand for code, and the names of outputs that hold a key."""

from functools import cache
from pathlib import Path
from typing import NoReturn, TypeVar

from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import digest, file_hash
from crwalk.settings import Settings

T = TypeVar("T")

PACKAGE = Path(__file__).parents[1]

# The source files that decide each kind of output.
CODE = {
    "data": (
        "media/*.py",
        "data/resample.py",
        "data/scenes.py",
        "data/shards.py",
        "data/synthetic.py",
    ),
    "train": ("data/*.py", "encoders/*.py", "kernels/*.py", "training/*.py", "walk/*.py"),
    "evaluate": (
        "benchmarks/*.py",
        "encoders/*.py",
        "kernels/*.py",
        "media/*.py",
        "propagation/*.py",
        "settings/protocols.*",
        "tracking/*.py",
        "training/adaptation.py",
    ),
    "tables": ("benchmarks/*.*", "report/results.py", "report/tables/*.*"),
    "figures": ("benchmarks/*.*", "report/figures.py", "report/results.py"),
    "page": ("report/page.*",),
}


@cache
def source_hash(stage: str) -> str:
    files = sorted(file for pattern in CODE[stage] for file in PACKAGE.glob(pattern))
    return digest(*map(file_hash, files))


def revision(settings: Settings, stage: str) -> str | int:
    if settings.revisions == "source":
        return source_hash(stage)
    return getattr(settings.revisions, stage)


def baseline_key(name: str, fingerprint: str, file: Path | None) -> str:
    """Early releases normalised UVC's input wrongly, so its scores have keys of their own."""
    is_uvc = name == "uvc"
    if file and file.is_file():
        with file.open("rb") as opened:  # a checkpoint begins with the names of its tensors
            is_uvc |= b"module.gray_encoder." in opened.read(2**20)
    return digest(fingerprint, "L/256") if is_uvc else fingerprint


class JobTable(dict[str, T]):
    """Maps the wildcard {name} of a rule to the description of that job."""

    def __missing__(self, name: str) -> NoReturn:
        raise InputError(
            f"The settings ask for no job named {name}. If they changed while Snakemake was "
            "running, start it again."
        )


class OutputNames:
    """Gives each key one name, `<label>-<key>`, so that equal settings share one output.

    An output on disk keeps the name it has, so renaming or reordering runs repeats no work.
    """

    def __init__(self, *folders: Path) -> None:
        paths = (path for folder in folders for path in sorted(folder.glob("[!.]*-*")))
        found = (path.name.removesuffix(".json") for path in paths)
        self.names = {name.rpartition("-")[2]: name for name in found}

    def __call__(self, label: str, key: str) -> str:
        return self.names.setdefault(key, f"{label}-{key}")

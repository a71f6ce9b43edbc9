"""Read the tensors of a torch checkpoint, and run nothing that the file names.

Checkpoints often hold NumPy scalars, paths or configuration objects beside their tensors. torch's
`weights_only` loader refuses those, so each class that it refuses is replaced by an empty stub.
"""

import re
import tarfile
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from crwalk.runtime.errors import Damaged, InputError

# Pickles rebuild these values by a call. A call to anything else suggests a file that is not to be
# trusted. It is refused, although its stub would do no harm either.
PLAIN_VALUES = re.compile(
    r"numpy\.([\w.]+\.)?(scalar|dtype|_reconstruct|_frombuffer|__\w+_ctor|_mareconstruct)"
    r"|numpy\.random\.bit_generator\.__pyx_unpickle_\w+"
    r"|(pathlib|datetime|decimal|fractions|collections|uuid|zoneinfo|ipaddress|time)\.[\w.]+"
    r"|builtins\.(range|slice|frozenset|bytes|list|dict|tuple|int|float|str|bool|object)"
    r"|copyreg\._reconstructor|re\._compile|array\.\w+|random\.Random|types\.SimpleNamespace"
    r"|functools\.partial|logging\.getLogger|typing\.\w+"
)
MAX_STUBS, MAX_DEPTH = 100, 8


def read_checkpoint(path: Path) -> dict[str, Tensor]:
    """Every tensor in the file, by its nested keys joined with dots."""
    stubs: dict[str, type] = {}
    while True:  # each attempt names one more class that the loader refuses
        try:
            return _load(path, stubs)
        except InputError as error:
            raise InputError(f"{path} cannot be loaded: {error}.") from None
        except Exception as error:  # the unpickler raises nearly anything on a damaged file
            name = _refused_class(error)
        if not name or name in stubs or len(stubs) == MAX_STUBS:
            raise _why_unreadable(path, name)
        stubs[name] = _stub(name)


def _load(path: Path, stubs: Mapping[str, type]) -> dict[str, Tensor]:
    with torch.serialization.safe_globals([(stub, name) for name, stub in stubs.items()]):
        content = torch.load(path, map_location="cpu", weights_only=True)
    return dict(_tensors(content, "", set()))


def _refused_class(error: Exception) -> str | None:
    if not (found := re.search(r"GLOBAL (\S+)", str(error))):
        return None
    return found[1] if "." in found[1] else f"builtins.{found[1]}"


def _why_unreadable(path: Path, refused: str | None) -> InputError:
    if cause := _as_tar(path):
        return InputError(f"{path} cannot be loaded: {cause}.")
    if refused:
        return InputError(f"{path} cannot be loaded: loading it would run {refused}.")
    return Damaged(f"{path} cannot be loaded: it is cut or no checkpoint.")


class _IgnoredState(dict[str, Any]):
    def update(self, *_: Any) -> None:  # type: ignore[override]
        pass


def _stub(name: str) -> type:
    """A class whose instances are plain containers, which the loader is willing to fill."""

    def container(*_: object) -> object:
        if name.endswith(("deque", "List")):
            return []
        empty = OrderedDict[object, object]()
        empty.__dict__ = _IgnoredState()
        return empty

    class Called(type):
        def __call__(cls, *arguments: object) -> object:
            # An enumeration's member is its class, called with one plain value.
            is_member = re.search(r"\.[A-Z]\w*$", name) and not name.startswith("subprocess")
            if not (PLAIN_VALUES.fullmatch(name) or (is_member and len(arguments) == 1)):
                raise InputError(f"loading it would run {name}")
            return container()

    return Called("Stub", (), {"__new__": container})


def _tensors(content: object, prefix: str, seen: set[int]) -> Iterator[tuple[str, Tensor]]:
    if isinstance(content, Tensor):
        yield prefix.removesuffix("."), content
    elif isinstance(content, Mapping | list | tuple) and id(content) not in seen:
        seen.add(id(content))
        if prefix.count(".") < MAX_DEPTH:
            for key, value in (
                content.items() if isinstance(content, Mapping) else enumerate(content)
            ):
                yield from _tensors(value, f"{prefix}{key}.", seen)


def _as_tar(path: Path) -> str | None:
    """Why a tar file does not load. Only the names of its members are read."""
    with suppress(tarfile.TarError, EOFError, OSError), tarfile.open(path) as tar:
        names = tar.getnames()
        if {"storages", "tensors", "pickle"} <= set(names):
            return (
                "it is in torch's legacy tar format, which cannot be read without running its "
                "pickles. For a torchvision model, take the newer file that params.yaml names. Or, "
                "if you trust this one, convert it yourself: "
                "torch.save(torch.load(OLD, weights_only=False), NEW)"
            )
        if names:
            return f"it is an archive, with {names[0]} in it. Unpack it and give one checkpoint"
    return None

"""Read plain arrays from a pickle. None of the classes or functions that it names is called."""

import pickle
from pathlib import Path
from typing import Any

import numpy as np

from crwalk.runtime.errors import InputError


class _Dtype:
    def __init__(self, name: str, *_: object) -> None:
        self.real = np.dtype(str(name))
        if self.real.kind not in "biuf":
            raise pickle.UnpicklingError(f"it holds an array of {self.real}")

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.real = self.real.newbyteorder(state[1])


class _Array:
    values: np.ndarray

    def __init__(self, *_: object) -> None: ...

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        _, shape, dtype, is_fortran, data = state
        self.values = _from_buffer(data, dtype, shape, "F" if is_fortran else "C")


def _from_buffer(
    data: bytes, dtype: _Dtype, shape: Any, order: Any, axes: Any = None
) -> np.ndarray:
    values = np.frombuffer(data, dtype.real)
    return values.reshape(shape).transpose(axes) if axes else values.reshape(shape, order=order)


STAND_INS = {
    "dtype": _Dtype, "ndarray": _Array, "_reconstruct": _Array, "_frombuffer": _from_buffer,
}  # fmt: skip


class _Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in STAND_INS:
            return STAND_INS[name]
        if (module, name) == ("_codecs", "encode"):  # how protocol 2 spells bytes
            return lambda text, _: text.encode("latin-1")
        raise pickle.UnpicklingError(f"loading it would run {module}.{name}")


def read_arrays(path: Path) -> dict[str, dict[str, np.ndarray]]:
    """From each name to its arrays."""
    try:
        with path.open("rb") as file:
            content = _Reader(file).load()
        return {
            str(name): {key: np.asarray(getattr(a, "values", a)) for key, a in arrays.items()}
            for name, arrays in content.items()
        }
    except Exception as error:  # the unpickler raises nearly anything on a damaged file
        raise InputError(f"{path} is no pickle of plain arrays by name: {error}.") from None

"""Write a NumPy file frame by frame, in any order, without knowing how many will come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from crwalk.runtime.storage import atomic

KIND = "<f2"


@contextmanager
def stack_writer(path: Path, shape: tuple[int, ...]) -> Iterator[Callable[[int, np.ndarray], None]]:
    """Yield `write(t, values)` for a float16 array [T,*shape]."""
    with atomic(path) as temporary, temporary.open("wb") as file:
        frames = 0

        def write_header() -> int:
            """NumPy leaves room in it for the first axis to grow."""
            file.seek(0)
            about = {"descr": KIND, "fortran_order": False, "shape": (frames, *shape)}
            np.lib.format.write_array_header_1_0(file, about)
            return file.tell()

        def write(t: int, values: np.ndarray) -> None:
            nonlocal frames
            frames, content = max(frames, t + 1), values.astype(KIND).tobytes()
            file.seek(start + t * len(content))
            file.write(content)

        start = write_header()
        yield write
        write_header()

"""Write the training log as TensorBoard events too, where that library is installed."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

Write = Callable[[Mapping[str, float]], None]  # takes one row of the log


@contextmanager
def event_writer(workdir: Path, step: int, is_main: bool) -> Iterator[Write]:
    """Events after `step` are discarded, because a resumed run repeats those steps."""
    if not (is_main and find_spec("tensorboard")):
        yield lambda row: None
        return
    from torch.utils.tensorboard import SummaryWriter

    with SummaryWriter(str(workdir / "tensorboard"), purge_step=step + 1, flush_secs=30) as writer:

        def write(row: Mapping[str, float]) -> None:
            for name in row.keys() - {"step"}:
                writer.add_scalar(name, row[name], int(row["step"]))

        yield write

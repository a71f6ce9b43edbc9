"""Write the training log as TensorBoard events too, where that library is installed."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

Write = Callable[[Sequence[str], Sequence[float]], None]  # the log's header, and one of its rows


@contextmanager
def event_writer(workdir: Path, step: int, is_main: bool) -> Iterator[Write]:
    """Events after `step` are discarded, because a resumed run repeats those steps."""
    if not (is_main and find_spec("tensorboard")):
        yield lambda header, row: None
        return
    from torch.utils.tensorboard import SummaryWriter

    with SummaryWriter(str(workdir / "tensorboard"), purge_step=step + 1, flush_secs=30) as writer:

        def write(header: Sequence[str], row: Sequence[float]) -> None:
            for name, value in zip(header[1:], row[1:], strict=True):
                writer.add_scalar(name, value, int(row[0]))

        yield write

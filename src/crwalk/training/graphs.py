"""Replay a small training step as a CUDA graph, since launching its kernels takes the most time."""

from collections.abc import Callable

import torch
from torch import Tensor

from crwalk.runtime.console import warn_once
from crwalk.runtime.errors import is_out_of_memory
from crwalk.settings.training import Train
from crwalk.training.job import is_small
from crwalk.training.objectives import Batch

WARM_UP = 3  # eager steps, in which cuDNN and the optimiser make what they keep

Terms = dict[str, Tensor]


def is_replayed(train: Train, device: torch.device) -> bool:
    """The user's code may read values or draw numbers on the host, and so does kornia's blur."""
    is_plain = not (train.targets.keys() - {"augmentation"} or train.blur or train.accumulate > 1)
    return device.type == "cuda" and is_plain and is_small(train)


class Replay:
    """Eager and replayed steps launch the same kernels, so a run may resume with either."""

    def __init__(self, optimiser: torch.optim.Optimizer, device: torch.device) -> None:
        self.optimiser, self.device = optimiser, device
        self.stream = torch.cuda.Stream(device)
        self.graph: torch.cuda.CUDAGraph | None = None
        self.shapes: list[torch.Size] = []
        self.calls = 0
        self.terms: Terms = {}

    def __call__(self, step: Callable[..., Terms], batch: Batch, *numbers: float) -> Terms:
        """`step(batch, *numbers)`. It gets the numbers as tensors, or a graph would fix them."""
        with torch.cuda.device(self.device):
            self._upload(batch, numbers)
            if self.calls == WARM_UP:
                self._capture(step)
            self.calls += 1
            if not self.graph:
                return self._eager(step)
            self.graph.replay()
            return {name: term.clone() for name, term in self.terms.items()}

    def _upload(self, batch: Batch, numbers: tuple[float, ...]) -> None:
        """A graph reads fixed addresses, so a batch of another shape starts a new one."""
        if (shapes := [part.shape for part in batch]) != self.shapes:
            self.shapes, self.graph, self.calls = shapes, None, 0
            self.batch = type(batch)(*(torch.empty_like(p, device=self.device) for p in batch))
            self.numbers = [torch.zeros((), device=self.device) for _ in numbers]
        for kept, part in zip(self.batch, batch, strict=True):
            kept.copy_(part, non_blocking=True)
        for kept, number in zip(self.numbers, numbers, strict=True):
            kept.fill_(number)

    def _eager(self, step: Callable[..., Terms]) -> Terms:
        """On the stream of the capture, which cannot be the default one."""
        self.stream.wait_stream(torch.cuda.current_stream())
        with torch.cuda.stream(self.stream):
            terms = step(self.batch, *self.numbers)
        torch.cuda.current_stream().wait_stream(self.stream)
        return terms

    def _capture(self, step: Callable[..., Terms]) -> None:
        [group], graph = self.optimiser.param_groups, torch.cuda.CUDAGraph()
        group["capturable"] = True  # which a fused optimiser only checks
        try:
            # The loader's thread goes on pinning memory, which a global capture would forbid.
            with torch.cuda.graph(graph, stream=self.stream, capture_error_mode="thread_local"):
                self.terms = step(self.batch, *self.numbers)
            self.graph = graph
        except RuntimeError as error:
            if is_out_of_memory(error):
                raise
            cause = str(error).strip().partition("\n")[0]
            warn_once(f"The step runs without a CUDA graph, and so more slowly: {cause}")
        finally:
            group["capturable"] = False

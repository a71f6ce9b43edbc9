"""A simulated CUDA graph, on the CPU.

As on a GPU, a capture changes no value and may read none. A replay repeats the captured operations
on the same memory, with the numbers that Python gave then, and raises no tensor's version.
"""

from contextlib import ExitStack, contextmanager, nullcontext
from unittest.mock import Mock, patch

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from support.second_device import WAITS


def tensors_in(tree):
    return [leaf for leaf in tree_leaves(tree) if isinstance(leaf, torch.Tensor)]


class Graph(TorchDispatchMode):
    replays = 0

    def __init__(self):
        super().__init__()
        self.calls, self.before = [], {}

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        if operation.overloadpacket in WAITS:
            raise RuntimeError(f"{operation} is not permitted when the stream is capturing")
        for storage in (tensor.untyped_storage() for tensor in tensors_in((args, kwargs))):
            if storage not in self.before:
                self.before[storage] = storage.clone()
        result = operation(*args, **(kwargs or {}))
        if not operation.is_view:
            self.calls.append((operation, args, kwargs or {}, result))
        return result

    @contextmanager
    def capture(self, **_):
        try:
            with self:
                yield
        finally:
            for storage, values in self.before.items():
                storage.copy_(values)

    def replay(self):
        Graph.replays += 1
        with torch.no_grad(), torch._C._AutoDispatchBelowADInplaceOrView():
            for operation, args, kwargs, kept in self.calls:
                results = tensors_in(operation(*args, **kwargs))
                for tensor, values in zip(tensors_in(kept), results, strict=True):
                    tensor.copy_(values)


@contextmanager
def simulated_graphs():
    """Within this, small steps are replayed on the CPU. `Graph.replays` counts them."""
    cuda = {
        "CUDAGraph": Graph,
        "graph": Graph.capture,
        "Stream": Mock(),
        "current_stream": Mock(),
        "device": nullcontext,
        "stream": nullcontext,
    }
    with ExitStack() as stack:
        stack.enter_context(patch.multiple(torch.cuda, **cuda))
        stack.enter_context(patch.object(Graph, "replays", 0))
        for module in ("state", "adaptation"):
            stack.enter_context(patch(f"crwalk.training.{module}.is_replayed", return_value=True))
        yield Graph

"""bfloat16 on a CPU that lacks it."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from crwalk.runtime.precision import Float32Kernels
from crwalk.settings.shards import Shards
from crwalk.settings.training import Train
from crwalk.training.batches import Batches
from crwalk.training.state import TrainState
from support.workspaces import TINY_DENSE, TINY_TRAIN


class ProductTypes(TorchDispatchMode):
    """Records the types that reach torch's kernels for convolutions and matrix products."""

    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_dispatch__(self, operation, _, args=(), kwargs=None):
        name = operation.overloadpacket.__name__
        if "conv" in name or name.endswith("mm"):
            self.seen.add(args[0].dtype)
        return operation(*args, **(kwargs or {}))


@pytest.mark.parametrize("is_native", [True, False])
@pytest.mark.parametrize("changes", [{}, TINY_DENSE], ids=["paper", "dense"])
def test_bfloat16_kernels_run_only_where_they_are_fast(shard, monkeypatch, is_native, changes):
    has = {"architecture": "x86_64", "avx512_bw": is_native, "avx_ne_convert": False}
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: has)
    train = Train(**TINY_TRAIN | changes | {"precision": "bfloat16"})
    state = TrainState(train, 0, torch.device("cpu"))
    batch = Batches([shard], train, Shards(), 0)[0]
    with ProductTypes() as types:
        state.update(batch)
    assert (torch.bfloat16 in types.seen) == is_native


def test_float32_kernels_round_as_bfloat16_does():
    torch.manual_seed(0)
    x, kernel, weights = (
        torch.randint(-20, 21, shape).bfloat16()
        for shape in [(2, 8, 6, 6), (4, 8, 3, 3), (2, 4, 4, 4)]
    )

    def results(dtype):
        inputs = [tensor.to(dtype).requires_grad_() for tensor in (x.clone(), kernel.clone())]
        maps = torch.conv2d(*inputs)
        return [maps, *torch.autograd.grad(maps, inputs, weights.to(dtype))]

    with Float32Kernels():
        found = results(torch.bfloat16)
    # Sums of small integers are exact in float32, so each result is rounded only once.
    for ours, exact in zip(found, results(torch.float64), strict=True):
        assert ours.dtype == torch.bfloat16
        assert torch.equal(ours, exact.bfloat16())
        assert not torch.equal(ours.double(), exact)

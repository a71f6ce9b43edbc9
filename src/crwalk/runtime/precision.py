"""Set the floating-point precision of the encoder, and keep bfloat16 fast on every CPU."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_map_only

aten = torch.ops.aten
PRODUCTS = {aten.convolution, aten.convolution_backward, aten.bmm, aten.mm, aten.addmm}


def precision(device: torch.device, mixed: bool) -> AbstractContextManager[object]:
    """bfloat16 where it is safe if `mixed`; else float32, even inside a caller's autocast."""
    if not torch.amp.is_autocast_available(device.type):
        return nullcontext()
    return torch.autocast(device.type, torch.bfloat16 if mixed else None, enabled=mixed)


@contextmanager
def exact_cudnn(allow_tf32: bool = False) -> Iterator[None]:
    """cuDNN would otherwise give other sums each time, and round float32 to 10 bits."""
    cudnn = torch.backends.cudnn
    before = cudnn.deterministic, cudnn.allow_tf32
    cudnn.deterministic, cudnn.allow_tf32 = True, allow_tf32
    try:
        yield
    finally:
        cudnn.deterministic, cudnn.allow_tf32 = before


@contextmanager
def kernels_for(name: str, device: torch.device) -> Iterator[None]:
    """Choose the kernels of a forward and backward pass, by the value of `train.precision`."""
    is_slow = name == "bfloat16" and emulates_bfloat16(device)
    # The walk's products are not cuDNN's, so they stay in float32.
    with exact_cudnn(allow_tf32=name == "tf32"), Float32Kernels() if is_slow else nullcontext():
        yield


def emulates_bfloat16(device: torch.device) -> bool:
    """Whether torch falls back to plain loops for it, as on a CPU with only AVX2."""
    has = torch.cpu.get_capabilities()
    is_x86 = device.type == "cpu" and has["architecture"] == "x86_64"
    return is_x86 and not (has["avx512_bw"] or has["avx_ne_convert"])


class Float32Kernels(TorchDispatchMode):
    """Compute bfloat16 convolutions and products in float32, and round their results.

    Hardware with bfloat16 also sums in float32, so only the order of the sums differs.
    """

    def __torch_dispatch__(self, operation: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        if operation.overloadpacket not in PRODUCTS or args[0].dtype != torch.bfloat16:
            return operation(*args, **(kwargs or {}))
        result = operation(*tree_map_only(Tensor, Tensor.float, args), **(kwargs or {}))
        return tree_map_only(Tensor, Tensor.bfloat16, result)

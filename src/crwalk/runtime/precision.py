"""Set the floating-point precision of the encoder, and keep bfloat16 fast on every CPU."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode, _get_current_dispatch_mode_stack
from torch.utils._pytree import tree_map_only

aten = torch.ops.aten
PRODUCTS = {aten.convolution, aten.convolution_backward, aten.bmm, aten.mm, aten.addmm}


def precision(device: torch.device, mixed: bool) -> AbstractContextManager[object]:
    """bfloat16 where it is safe if `mixed`; else float32, even inside a caller's autocast."""
    if device.type == "meta":  # which has no autocast. torch 2.11 cannot compile the question.
        return nullcontext()
    return torch.autocast(device.type, torch.bfloat16 if mixed else None, enabled=mixed)


@contextmanager
def full_float32(device: torch.device) -> Iterator[None]:
    """Whatever the caller has set for autocast and TF32."""
    with precision(device, mixed=False), exact_products():
        yield


@contextmanager
def exact_products() -> Iterator[None]:
    """torch has an older and a newer form of each setting, and raises if the two disagree.

    So this sets the older form, which sets both. Only the newer can always be read.
    """
    libraries: list[Any] = [torch.backends.cuda, torch.backends.mkldnn]
    backends = [library.matmul for library in libraries]
    before = [backend.fp32_precision for backend in backends]
    if not {"tf32", "bf16"}.intersection(before):
        yield
        return
    torch.set_float32_matmul_precision("highest")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision("medium" if "bf16" in before else "high")
        for backend, value in zip(backends, before, strict=True):
            backend.fp32_precision = value


@contextmanager
def exact_cudnn(allow_tf32: bool = False, tune: bool = False) -> Iterator[None]:
    """cuDNN would otherwise give other sums each time, and round float32 to 10 bits.

    Its precision has two forms, as in `exact_products`.
    """
    cudnn: Any = torch.backends.cudnn
    flags = cudnn.deterministic, cudnn.benchmark
    precisions = cudnn.conv.fp32_precision, cudnn.rnn.fp32_precision
    cudnn.deterministic, cudnn.benchmark, cudnn.allow_tf32 = True, tune, allow_tf32
    # Without this, a setting for all backends would still apply.
    cudnn.conv.fp32_precision = cudnn.rnn.fp32_precision = "tf32" if allow_tf32 else "ieee"
    try:
        yield
    finally:
        cudnn.deterministic, cudnn.benchmark = flags
        cudnn.allow_tf32 = "tf32" in precisions
        cudnn.conv.fp32_precision, cudnn.rnn.fp32_precision = precisions


@contextmanager
def deterministic_algorithms() -> Iterator[None]:
    """No sums by atomics, and no compiled reduction that is chosen by timing it."""
    was_on = torch.are_deterministic_algorithms_enabled()
    only_warned = torch.is_deterministic_algorithms_warn_only_enabled()
    options: Any = torch.utils.deterministic
    filled, options.fill_uninitialized_memory = options.fill_uninitialized_memory, False
    torch.use_deterministic_algorithms(True, warn_only=only_warned or not was_on)
    try:
        yield
    finally:
        torch.use_deterministic_algorithms(was_on, warn_only=only_warned)
        options.fill_uninitialized_memory = filled


@contextmanager
def kernels_for(name: str, device: torch.device, tune: bool = False) -> Iterator[None]:
    """Choose the kernels of a forward and backward pass, by the value of `train.precision`."""
    with ExitStack() as stack:
        stack.enter_context(exact_products())  # the walk's own, which stay in float32
        stack.enter_context(exact_cudnn(name == "tf32", tune))
        if device.type == "cuda":
            stack.enter_context(deterministic_algorithms())
        if name == "bfloat16" and emulates_bfloat16(device):
            stack.enter_context(Float32Kernels())
        yield


def emulates_bfloat16(device: torch.device) -> bool:
    """Whether torch falls back to plain loops for it, as on a CPU with only AVX2."""
    if device.type != "cpu":
        return False
    has = torch.cpu.get_capabilities()
    return has["architecture"] == "x86_64" and not (has["avx512_bw"] or has["avx_ne_convert"])


class Float32Kernels(TorchDispatchMode):
    """Compute bfloat16 convolutions and products in float32, and round their results.

    Hardware with bfloat16 also sums in float32, so only the order of the sums differs.
    """

    def __torch_dispatch__(self, operation: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        if operation.overloadpacket not in PRODUCTS or args[0].dtype != torch.bfloat16:
            return operation(*args, **(kwargs or {}))
        result = operation(*tree_map_only(Tensor, Tensor.float, args), **(kwargs or {}))
        return tree_map_only(Tensor, Tensor.bfloat16, result)


def is_counting() -> bool:
    """Whether FLOPs are being counted, which the CPU's own kernels would hide or lessen."""
    return any(hasattr(mode, "flops") for mode in _get_current_dispatch_mode_stack())

"""Choose the torch device, and the memory format that works on it."""

import platform
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TypeVar

import psutil
import torch
from torch import Tensor

from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.gpus import ask_driver, visible_gpus

Module = TypeVar("Module", bound=torch.nn.Module)

AMPERE = (8, 0)
DRIVERS = {"12": 525, "13": 580}  # the oldest for each major version of CUDA
# In torch 2.13, the backward passes of BatchNorm and avg_pool2d are wrong there for channels-last.
NO_CHANNELS_LAST = {"mps"}


def choose_device(name: str = "auto") -> torch.device:
    available = {"cuda": torch.cuda.is_available(), "mps": torch.mps.is_available(), "cpu": True}
    if name == "auto":
        name = next(kind for kind, found in available.items() if found)
        if why := unusable_gpu():
            log.warning("%s Using the CPU.", why)
    if not available.get(name.partition(":")[0]):
        usable = ", ".join(kind for kind, found in available.items() if found)
        advice = (name.startswith("cuda") and unusable_gpu()) or f"Choose from: auto, {usable}."
        raise InputError(f"The device '{name}' is not available. {advice}")
    device = torch.device(name)
    if device.type == "cuda" and torch.version.cuda:
        _check_gpu(device)
    return device


def _check_gpu(device: torch.device) -> None:
    """torch calls a GPU available even if its build has no kernels for it."""
    if (device.index or 0) >= (count := torch.cuda.device_count()):
        raise InputError(f"The device '{device}' is not available: torch sees {count} GPUs.")
    major, minor = torch.cuda.get_device_capability(device)
    built_for = [int(number) for number in re.findall(r"sm_(\d+)", str(torch.cuda.get_arch_list()))]
    if 10 * major + minor < min(built_for, default=0):
        raise InputError(
            f"{torch.cuda.get_device_name(device)} is an sm_{major}{minor} GPU, and this build of "
            f"torch {torch.__version__} starts at sm_{min(built_for)}. Install the CUDA 12.6 build "
            "(cu126) of the same version."
        )


@cache
def unusable_gpu() -> str:
    """The cause and the way out, if the driver sees a GPU and torch does not. Else empty."""
    if torch.cuda.is_available() or not visible_gpus():
        return ""
    if not (drivers := ask_driver("driver_version")):
        return ""
    start = f"nvidia-smi sees a GPU with driver {drivers[0]}, but torch {torch.__version__}"
    if not torch.version.cuda:
        return f"{start} is built without CUDA. Install a CUDA build of the same version."
    oldest = DRIVERS.get(torch.version.cuda.partition(".")[0])
    return (
        f"{start} cannot use it. It is built for CUDA {torch.version.cuda}"
        f"{f', which needs driver {oldest} or newer' if oldest else ''}. Update the driver, or "
        "install the same version of torch built for an older CUDA."
    )


def has_bfloat16(device: torch.device) -> bool:
    """GPUs before Ampere only emulate it, more slowly than they compute in float32."""
    is_nvidia = device.type == "cuda" and torch.version.cuda
    return not is_nvidia or torch.cuda.get_device_capability(device) >= AMPERE


def has_triton(device: torch.device) -> bool:
    """Triton comes with torch's CUDA builds for Linux, and supports GPUs from Ampere on."""
    return device.type == "cuda" and has_bfloat16(device) and find_spec("triton") is not None


def free_memory(device: torch.device) -> int:
    """In bytes, with what this process already holds on a GPU."""
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device)[0] + torch.cuda.memory_reserved(device)
    if device.type == "mps":
        return torch.mps.recommended_max_memory()
    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # a container's limit
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def describe(device: torch.device) -> str:
    if device.type == "cuda":
        return torch.cuda.get_device_name(device)
    if device.type == "cpu":
        kind = f"{platform.machine()} {torch.backends.cpu.get_cpu_capability()}"
        return f"cpu ({kind}, {torch.get_num_threads()} threads)"
    return device.type


def move(network: Module, device: torch.device) -> Module:
    """Move a channels-last network to the device, in a memory format that works there."""
    if device.type in NO_CHANNELS_LAST:
        network.to(memory_format=torch.contiguous_format)  # type: ignore[call-overload]
    return network.to(device)


def upload(tensor: Tensor, device: torch.device) -> Tensor:
    """Only CUDA may copy in the background. MPS would read a temporary after it is freed."""
    if device.type == "cuda" and tensor.is_cpu:
        return tensor.pin_memory().to(device, non_blocking=True)
    return tensor.to(device)


def download(*tensors: Tensor) -> Callable[[], list[Tensor]]:
    """Start to copy tensors to the CPU. The result waits for them, and any thread may call it."""
    if not tensors[0].is_cuda:
        copies = [tensor.cpu() for tensor in tensors]
        return lambda: copies
    copies = [tensor.to("cpu", non_blocking=True) for tensor in tensors]  # into pinned memory
    done = torch.cuda.current_stream(tensors[0].device).record_event()

    def wait() -> list[Tensor]:
        done.synchronize()
        return copies

    return wait


def safe_layout(images: Tensor) -> Tensor:
    return images.contiguous() if images.device.type in NO_CHANNELS_LAST else images


def to_images(frames: Tensor) -> Tensor:
    """uint8 [B,H,W,3] -> float [B,3,H,W] from 0 to 1, still channels-last in memory.

    Augmented frames are floats in that range already.
    """
    images = frames.permute(0, 3, 1, 2)
    return images if images.is_floating_point() else images.float().div_(255)

"""Which device does the work."""

import platform
from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor

from crwalk.errors import InputError


def choose_device(name: str = "auto") -> torch.device:
    available = {"cuda": torch.cuda.is_available(), "mps": torch.mps.is_available(), "cpu": True}
    if name == "auto":
        name = next(kind for kind, found in available.items() if found)
    if not available.get(name.partition(":")[0]):
        usable = ", ".join(kind for kind, found in available.items() if found)
        raise InputError(f"The device '{name}' is not available. Choose from: auto, {usable}.")
    if name.startswith("cuda"):
        # cuDNN would otherwise pick kernels by timing, and round float32 to 10 bits.
        torch.backends.cudnn.deterministic = True
        torch.backends.cudnn.allow_tf32 = False
    return torch.device(name)


def describe(device: torch.device) -> str:
    if device.type == "cuda":
        return torch.cuda.get_device_name(device)
    if device.type == "cpu":
        kind = f"{platform.machine()} {torch.backends.cpu.get_cpu_capability()}"
        return f"cpu ({kind}, {torch.get_num_threads()} threads)"
    return device.type


def precision(device: torch.device, mixed: bool) -> AbstractContextManager[object]:
    """bfloat16 where it is safe if `mixed`; else float32, even inside a caller's autocast."""
    if not torch.amp.is_autocast_available(device.type):
        return nullcontext()
    return torch.autocast(device.type, torch.bfloat16 if mixed else None, enabled=mixed)


def to_images(frames: Tensor) -> Tensor:
    """uint8 [B,H,W,3] -> float [B,3,H,W] from 0 to 1, still channels-last in memory."""
    return frames.permute(0, 3, 1, 2).float().div_(255)

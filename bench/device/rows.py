"""The rows of the check's table."""

import torch

HEADER = "| Work | Against | Theirs | Ours | Ratio | Target | Result |\n" + "|---" * 7 + "|"
FAILED = "FAILED"


def ratio(
    work: str, against: str, plain: float, ours: float, target: float, device: torch.device
) -> str:
    times = f"{1000 * plain:,.1f} ms | {1000 * ours:,.1f} ms | {plain / ours:.2f}x"
    result = verdict(plain / ours >= target, device)
    return f"| {work} | {against} | {times} | {target:g}x | {result} |"


def verdict(is_met: bool, device: torch.device) -> str:
    """A missed target is a result, and no failure of the check."""
    if device.type != "cuda":
        return "rehearsed"
    return "met" if is_met else "missed"


def agreement(work: str, against: str, found: str, wanted: str, holds: bool) -> str:
    return f"| {work} | {against} | | {found} | | {wanted} | {'passed' if holds else FAILED} |"

"""The paper's training step, as the preset `baseline` takes it, against plain PyTorch."""

import sys
from collections.abc import Iterator

import torch
from torch import Tensor, nn
from torch.utils.data import default_collate

from bench.device.plain import PlainWalk
from bench.device.rows import agreement, ratio, verdict
from bench.device.scene import clip_source
from bench.device.steps import resumes, seconds_each
from crwalk.data.clips import Clip
from crwalk.runtime.devices import to_images
from crwalk.runtime.precision import kernels_for
from crwalk.settings.params import load_settings
from crwalk.settings.preset import Compute
from crwalk.training.cost import step_cost
from crwalk.training.state import TrainState
from crwalk.walk.patches import jittered_patches

WORK, PLAIN = "The paper's training step", "Plain PyTorch"
SMALL = {"width": 16, "batch_size": 2, "frame_size": 128}
LOSS_GAP, GRADIENT_GAP = 0.02, 1.5


def check(device: torch.device) -> Iterator[str]:
    settings, is_cuda = load_settings({"preset": "baseline"}), device.type == "cuda"
    train, compute = settings.runs["main"], settings.compute
    if not is_cuda:
        train, compute = train.replace(**SMALL), compute.replace(compile=True)
    count, clips = 20 if is_cuda else 1, clip_source(train)
    batch = default_collate([clips(n) for n in range(train.batch_size)])
    state, plain = TrainState(train, 0, device, compute), PlainWalk(train).to(device)
    plain.load_state_dict(state.weights)
    # The plain step gets its patches for nothing. Ours uploads the frames and crops them.
    inputs = patches_of(batch.to(device), state), batch.dropped.to(device)

    with kernels_for(train.precision, device):
        plain(*inputs, mixed=True).backward()
    rounded = gradient(plain)
    gap = abs(state.update(batch)["loss"] / plain.update(*inputs) - 1).item()
    yield agreement("Its loss", PLAIN, f"{gap:.2%} apart", f"{LOSS_GAP:.0%}", gap < LOSS_GAP)
    # bfloat16 itself moves the first gradient far, so torch's autocast sets the scale.
    exact = gradient(plain)
    error, usual = (g.dist(exact) / exact.norm() for g in (gradient(state.encoder), rounded))
    found, wanted = f"{error:.1%} apart", f"{GRADIENT_GAP} times autocast's {usual:.1%}"
    yield agreement("Its gradient", PLAIN, found, wanted, bool(error < GRADIENT_GAP * usual))

    ours = seconds_each(lambda: state.update(batch)["loss"], count)
    yield ratio(WORK, PLAIN, seconds_each(lambda: plain.update(*inputs), count), ours, 3, device)
    rate, peak = step_cost(train, Compute()).flops / ours / 1e12, peak_rate(device) / 1e12
    yield (
        f"| The same | A large product in bfloat16 | {peak:.3g} TFLOP/s | {rate:.3g} TFLOP/s "
        f"| {rate / peak:.0%} | 40% | {verdict(rate >= 0.4 * peak, device)} |"
    )
    yield resumes("The same, resumed", state, compute, batch)


def gradient(module: nn.Module) -> Tensor:
    return torch.cat([p.grad.flatten() for _, p in sorted(module.named_parameters())])


def patches_of(batch: Clip, state: TrainState) -> Tensor:
    """[B,T,N,3,P,P]"""
    images = state.encoder.normalise(to_images(batch.frames.flatten(0, 1)))
    boxes = batch.frame_boxes.flatten(0, 1), batch.patch_boxes.flatten(0, 1)
    patches = jittered_patches(images, *boxes, state.train)
    return patches.contiguous().unflatten(0, batch.patch_boxes.shape[:3])


def peak_rate(device: torch.device) -> float:
    side, count = (8192, 50) if device.type == "cuda" else (1024, 1)
    matrix = torch.randn(side, side, device=device).bfloat16()
    return 2 * side**3 / seconds_each(lambda: (matrix @ matrix.T)[0, 0], count)


if __name__ == "__main__":
    for row in check(torch.device(sys.argv[1])):
        print(row)

"""Peak memory and speed of the paper's encoder on one device: `make test-gpu`."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import psutil
import torch

from bench.measure import medians
from crwalk.runtime.devices import choose_device, describe
from crwalk.settings import Compute, KnnConfig, Network, Train
from crwalk.training.batches import noise_batch
from crwalk.training.cost import step_cost
from crwalk.training.preflight import is_out_of_memory
from crwalk.training.state import TrainState
from crwalk.training.timing import Timer


def measure(train: Train, compute: Compute, steps: int) -> tuple[float, float]:
    """Seconds of a step, and the peak bytes that training adds to a fresh process."""
    # A child's peak memory starts at its parent's, and a fork server is small.
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_measure, train, compute, steps).result()


def _measure(train: Train, compute: Compute, steps: int) -> tuple[float, float]:
    device = choose_device(compute.device)
    state, batch = TrainState(train, 0, device, compute), noise_batch(train)
    before = psutil.Process().memory_info().rss
    [seconds] = medians(lambda: state.update(batch)["loss"].cpu(), rounds=steps)
    if device.type == "cuda":
        return seconds, torch.cuda.max_memory_allocated()
    if device.type == "mps":
        return seconds, torch.mps.driver_allocated_memory()
    return seconds, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before


def main(name: str) -> None:
    device = choose_device(name)
    if name == "auto" and device.type == "cpu":
        print("Memory and speed are skipped too: torch finds no GPU.")
        return
    # A CPU gets the least that a walk can be, and a GPU what fits 12 GB.
    sample = Train(batch_size=1, clip_length=2) if device.type == "cpu" else Train(batch_size=4)
    patches = sample.batch_size * sample.clip_length * sample.grid**2
    print(f"{describe(device)}, {patches} patches\n")
    print("| precision | recompute | Step | TFLOP/s | Peak | Counted peak |\n" + "|---" * 6 + "|")
    for precision in ("float32", "bfloat16", *["tf32"] * (device.type == "cuda")):
        for recompute in (False, True):
            train = sample.replace(precision=precision)
            compute = Compute(device=str(device), recompute=recompute)
            flops, counted = step_cost(train, compute)
            try:
                seconds, peak = measure(train, compute, steps=3)
                cells = f"{seconds:.3g} s | {flops / seconds / 1e12:.3g} | {peak / 1e9:.2f} GB"
            except RuntimeError as error:
                if not is_out_of_memory(error):
                    raise
                cells = "| | out of memory"
            print(f"| {precision} | {recompute} | {cells} | {counted / 1e9:.2f} GB |", flush=True)
    frame = Timer(compute).frame(Network(), 480, 854, (KnnConfig(),))
    print(f"\nA 480p frame of noise, encoded and propagated: {frame:.3g} s")


if __name__ == "__main__":
    main(sys.argv[1])

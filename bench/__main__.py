"""`make bench`, or `make bench ONLY="step scoring"`. Prints a Markdown table."""

import sys

import torch

from bench import data, evaluation, points, propagation, training
from bench.measure import DATA
from crwalk.devices import describe

BENCHMARKS = {
    "step": propagation.step,
    "sweep": evaluation.sweep,
    "evaluate": evaluation.whole,
    "memory": evaluation.memory,
    "scoring": evaluation.scoring,
    "loader": data.loader,
    "resample": data.resample,
    "index": data.index,
    "training": training.step,
    "points": points.still,
    "operations": training.operations,
}

if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"Set CRWALK_BENCH_DATA to a folder as in docs/performance.md; {DATA} is none.")
    print(
        describe(torch.device("cpu")),
        "\n\n| Work | Baseline | Ours | Ratio | Note |\n" + "|---" * 5 + "|",
    )
    for name in sys.argv[1:] or BENCHMARKS:
        for line in BENCHMARKS[name]():
            print(line, flush=True)

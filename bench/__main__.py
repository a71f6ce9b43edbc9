"""`make bench`, or `make bench ONLY="step scoring"`. Prints a Markdown table.

With STORE=1, it also writes each benchmark's rows to results/bench.
"""

import os
import sys

from bench import (
    data,
    dropout,
    evaluation,
    fast_objects,
    images,
    learning,
    many_points,
    picture,
    planning,
    points,
    propagation,
    record,
    report,
    tracking,
    training,
)
from bench.measure import DATA
from crwalk.runtime.errors import did_you_mean

BENCHMARKS = {
    "step": propagation.step,
    "vit": propagation.vit_step,
    "encode": propagation.encode,
    "sweep": evaluation.sweep,
    "evaluate": evaluation.whole,
    "memory": evaluation.memory,
    "scoring": evaluation.scoring,
    "loader": data.loader,
    "resample": data.resample,
    "index": data.index,
    "images": images.growth,
    "planning": planning.dry_run,
    "report": report.growth,
    "training": training.step,
    "bfloat16": training.bfloat16,
    "recompute": training.memory,
    "learning": learning.curves,
    "dropout": dropout.margins,
    "picture": picture.readme,
    "explanations": picture.explanations,
    "track": tracking.masks,
    "fast": fast_objects.left_out,
    "many-points": many_points.memory,
    "starts": many_points.starts,
    "still": points.still,
    "sliding": points.sliding,
    "badja": points.badja,
    "jhmdb": points.jhmdb,
    "operations": training.operations,
}

if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"Set CRWALK_BENCH_DATA to a folder as in bench/README.md; {DATA} is none.")
    names = sys.argv[1:] or list(BENCHMARKS)
    if unknown := [name for name in names if name not in BENCHMARKS]:
        sys.exit(f"Unknown benchmark '{unknown[0]}'. {did_you_mean(unknown[0], BENCHMARKS)}")
    commit = record.clean_commit() if os.environ.get("STORE") else None
    print(record.machine(), record.HEADER, sep="\n\n")
    for name in names:
        lines = []
        for line in BENCHMARKS[name]():
            print(line, flush=True)
            lines.append(line)
        if commit:
            record.store(name, commit, lines)

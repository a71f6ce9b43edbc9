"""Made-up scores whose differences are known."""

import numpy as np

from crwalk.evaluation.benchmarks.davis import FIELDS as DAVIS_FIELDS
from crwalk.pipeline import tasks
from crwalk.runtime.storage import write_record

LABEL = r"=1+1 <script>alert(1)</script> 50% a_b & $\input{x} | [ü] 模型"
EFFECTS = {"copy_first": -0.3, "untrained": -0.2, "dropout_0": 0.05, "fps_inf": -0.1}


def made_up_rows(benchmark, method, videos):
    """Videos differ far more than methods do, so only a paired test can tell methods apart."""
    rows = []
    for i, level in enumerate(np.linspace(0.35, 0.85, videos)):
        score = level + EFFECTS.get(method, 0) + (0.02 * (-1) ** i if method == "length_2" else 0)
        hits = [[round(100 * score)] * 15] * 5
        rows.append({"video": LABEL if i == 0 else f"v{i}"})
        if benchmark == "davis":
            rows[-1] |= {"object": 1} | dict.fromkeys(DAVIS_FIELDS, score)
        else:
            rows[-1] |= {"frames": 100, "found": [100] * 15, "correct": hits, "strict": hits}
            rows[-1] |= {"intersection": hits[0], "union": [100] * 15}
    return rows


def make_up_scores(plan, videos=8):
    for entry in plan.study.entries:
        rows = made_up_rows(entry.benchmark, entry.method, videos)
        results = [rows] * len(plan.evaluations[entry.path.stem].config.settings)
        write_record(
            entry.path,
            "scores",
            {"data": f"{videos} synthetic videos", "synthetic": True, "results": results},
        )
    for name in plan.runs:
        log = {"step": [1], "loss": [1.0], "accuracy": [0.5]}
        made = {"log": log, "data": {"videos": 4}, "libraries": {}, "weights_sha256": "0"}
        write_record(plan.paths.curves / f"{name}.json", "provenance", made)


def build_report(plan, *parts):
    for part in parts or plan.report_keys:
        stamp = plan.paths.report / "stamps" / part
        tasks.report(part, plan.study, plan.report_keys[part], [], [stamp])

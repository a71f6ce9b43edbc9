"""Draw the propagated labels for the qualitative figure."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from crwalk.pipeline.stages.evaluate import data_code, opened
from crwalk.provenance.code import environment
from crwalk.report.skipped import run_or_skip

if TYPE_CHECKING:
    from crwalk.pipeline.evaluations import Evaluation


def draw_example(evaluation: "Evaluation", out: Path) -> None:
    def work() -> None:
        with opened(evaluation, 1) as (data, encoder):
            from crwalk.benchmarks.examples import write_strip
            from crwalk.runtime.devices import describe

            assert encoder
            record = environment("example", describe(encoder.device))
            record["code"] += data_code(evaluation)
            record["weights_sha256"] = encoder.sha256
            write_strip(data, encoder, evaluation.config, out, json.dumps(record))

    run_or_skip(work, out, evaluation.weights + evaluation.data, evaluation.is_optional)

"""Find the outputs that exist under the right key, but were made from other bytes than today's.

A key names a training's settings and code. Another processor gives other weights under it, and
git may put other files in the place of the report's.
"""

from collections.abc import Iterator
from typing import Any

from crwalk.pipeline.evaluations import Evaluation
from crwalk.pipeline.graph import Graph, Job
from crwalk.pipeline.pictures import Picture
from crwalk.pipeline.plan import Plan
from crwalk.pipeline.stages.report import stamp_of
from crwalk.pipeline.versions import FIRST, version
from crwalk.report.caveats import Caveats
from crwalk.report.skipped import read_skip_reason
from crwalk.runtime.fingerprints import cached_file_hash
from crwalk.settings.sources import Download
from crwalk.training.job import PROVENANCE


def outdated_jobs(plan: Plan, caveats: Caveats) -> Iterator[Job]:
    for name, run in plan.runs.items():
        training = caveats.provenance(run.out / PROVENANCE)
        curve = caveats.provenance(plan.paths.curve(name))
        if training and curve and _is_other_curve(curve, training):
            yield Job("curve", name)
        start = run.earlier and run.earlier.exists() and cached_file_hash(run.earlier)
        if training and start and training["init_sha256"] != start:
            yield Job("train", name)
    rescored = set()
    for name, evaluation in plan.evaluations.items():
        if _has_other_weights(evaluation, caveats):
            rescored.add(evaluation.model.key)
            yield Job("evaluate", name)
    for name, example in plan.examples.items():
        # A picture of an early release records nothing, and goes with the scores.
        is_unknown = example.model.key in rescored and not caveats.provenance(example.out)
        if (
            is_unknown
            or _has_other_weights(example, caveats)
            or _has_other_scores(example, caveats)
        ):
            yield Job("example", name)


def outdated_report(plan: Plan, graph: Graph, caveats: Caveats) -> Iterator[Job]:
    """The parts whose stamp is not that of today's settings and of the files that are there."""
    for job in graph.jobs(*plan.report_keys):
        *outputs, stamp = graph.outputs(job)
        key, files = plan.report_keys[job.rule], [*graph.inputs(job), *outputs]
        if not stamp.exists() or stamp.read_text() != stamp_of(key, caveats, files):
            yield job


def _is_other_curve(curve: dict[str, Any], training: dict[str, Any]) -> bool:
    is_other_training = any(curve.get(key) != value for key, value in training.items())
    return is_other_training or curve.get("curve_version", FIRST) != version("curve")


def _has_other_scores(example: Evaluation, caveats: Caveats) -> bool:
    drawn = caveats.provenance(example.out).get("scores_sha256")
    return isinstance(example, Picture) and drawn not in (None, example.scores_sha256())


def _has_other_weights(evaluation: Evaluation, caveats: Caveats) -> bool:
    """Only a file that a rule makes can change under its key, and only if no checksum pins it."""
    weights = evaluation.model.weights
    if not (
        weights
        and weights.rule_outputs
        and weights.rule_outputs[0].exists()
        and evaluation.out.exists()
    ):
        return False
    is_pinned = any(isinstance(origin, Download) and origin.checksum for origin in weights.origins)
    if is_pinned or read_skip_reason(weights.rule_outputs[0]):
        return False
    scored = caveats.provenance(evaluation.out).get("weights_sha256")
    return scored not in (None, cached_file_hash(weights.rule_outputs[0]))

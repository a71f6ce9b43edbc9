"""The jobs that a preset has left, for callers that have no Snakemake to ask."""

from crwalk.experiments.plan import Plan

Job = tuple[str, str]  # a rule and its {name}


def jobs_left(plan: Plan) -> list[Job]:
    """Of those that cost: downloads, resampling, training and evaluation."""
    supply, places = plan.supply, plan.places
    runs = {name: run for name, run in plan.runs.items() if not all(f.exists() for f in run.files)}
    scores, examples = (
        {name: each for name, each in found.items() if not each.out.exists()}
        for found in (plan.evaluations, plan.examples)
    )
    wanted = {file for run in runs.values() for file in run.shard_files}
    wanted |= {file for e in (*scores.values(), *examples.values()) for file in e.weights + e.data}
    absent = {file for file in wanted if not file.exists()}
    unfinished = {file.parent.name for file in absent}
    parts = {name: part.videos for name, part in supply.parts.items() if name in unfinished}
    left = {
        "download_videos": [n for n, v in parts.items() if not all(f.exists() for f in v.made)],
        "download_replacements": [
            name
            for name in supply.replacements
            if parts and not (places.replacements / name).exists()
        ],
        "resample": list(parts),
        "download_benchmark": [n for n, b in supply.benchmarks.items() if b.location in absent],
        "download_weights": [n for n, w in supply.weights.items() if w.location in absent],
        "train": list(runs),
        "evaluate": list(scores),
    }
    return [(rule, name) for rule, names in left.items() for name in names]

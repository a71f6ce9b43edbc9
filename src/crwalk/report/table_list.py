"""The list of a report's tables. One that would compare fewer than two runs is left out."""

from crwalk.report.ablation import Ablations
from crwalk.report.study import TABLES, Study


def list_tables(study: Study) -> tuple[str, ...]:
    ablations = Ablations.of_study(study)
    trained = {name: run for name, run in ablations.runs.items() if study.methods[name].curves}
    on_one_map = {name for name, run in trained.items() if run.nodes == "feature_map"}
    is_needed = {
        "ablations": len(trained) > 1,
        "frame_rate": len(trained.keys() & ablations.of("fps").values()) > 1,
        "feature_map": bool(on_one_map - {"main"}),
        "sweep": any(entry.variant == "sweep" for entry in study.entries),
    }
    return (*(name for name in TABLES if is_needed.get(name, True)), *study.others)

"""What a run is called in tables and plots if it has no label."""

from collections.abc import Mapping

from crwalk.report.ablation import differences
from crwalk.report.study import show
from crwalk.settings.preset import Settings

OURS, CRW = "Ours", "CRW"
MOST_CHANGES = 3  # more would not fit a row, and the run's name stands for them


def default_label(settings: Settings, run: str) -> str:
    main = settings.runs["main"]
    if run == "main" and settings.report.focus == "main":
        return OURS
    if run == "main":
        return "Main run" if main.objective else CRW
    changes = differences(settings.runs[run].public(), main.public())
    is_method = run == settings.report.focus or settings.runs[run].targets != main.targets
    if is_method or not 0 < len(changes) <= MOST_CHANGES:
        return run
    words = ", ".join(_in_words(setting, value) for setting, value in changes.items())
    return words[0].upper() + words[1:]


def with_evaluation(label: str, changes: Mapping[str, str]) -> str:
    """`changes` are those of a run's own `evaluate`, by the benchmark's title."""
    words = "; ".join(f"{benchmark}: {text}" for benchmark, text in changes.items())
    return f"{label} ({words})" if words else label


def _in_words(setting: str, value: object) -> str:
    setting = setting.replace("_", " ")
    if value is None or isinstance(value, bool):
        return setting if value else f"no {setting}"
    if setting == "fps":
        return "a still frame" if value == "inf" else f"{show(value)} fps"
    text = show(value)
    return f"{setting} {text.replace('_', ' ') if setting == 'nodes' else text}"

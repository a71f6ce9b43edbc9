"""Find the files that crwalk ships beside its code."""

from pathlib import Path


def template() -> Path:
    """Where crwalk's `params.yaml` and workflow lie: in a wheel, or at the top of a checkout."""
    package = Path(__file__).parents[1]
    packed = package / "template"
    return packed if packed.exists() else package.parents[1]

"""Find the files that crwalk ships beside its code."""

import sys
from pathlib import Path

RULES = "workflow/rules/crwalk.smk"


def template() -> Path:
    """Where crwalk's `params.yaml` and workflow lie: in a wheel, or at the top of a checkout.

    A bare copy of the package in a workspace's src/ takes those of the installed one.
    """
    packages = [Path(__file__).parents[1], *(Path(entry, "crwalk").resolve() for entry in sys.path)]
    # An editable install leaves a template of its day among the libraries, with no code beside it.
    packages = [each for each in packages if (each / "__init__.py").exists()]
    folders = [folder for each in packages for folder in (each / "template", each.parent.parent)]
    return next((folder for folder in folders if (folder / RULES).exists()), folders[1])

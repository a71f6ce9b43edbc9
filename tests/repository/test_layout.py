"""The shape of the repository: which way imports point, and the files that tools read."""

import ast
import json
import re
import subprocess
from pathlib import Path

import jsonschema
import pytest

from crwalk.runtime.text import parse_yaml
from crwalk.settings.params import merge, parse_assignments
from crwalk.settings.schema import params_schema

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "src/crwalk"
PARAMS = parse_yaml((ROOT / "params.yaml").read_text(), "params.yaml")


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                top, *rest = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                yield from rest[: top == "crwalk"]


def test_imports_point_down_the_table_in_the_manual():
    order = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text(), re.M)
    assert set(order) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    upward = [
        f"{path.relative_to(PACKAGE)} imports {other}"
        for i, package in enumerate(order)
        for path in (PACKAGE / package).rglob("*.py")
        for other in imported_packages(path)
        if other not in order[i:]
    ]
    assert upward == []


def test_the_tests_mirror_the_package():
    packages = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    folders = {path.parent.name for path in ROOT.glob("tests/**/test_*.py")}
    assert folders - packages == {"repository", "slurm", "triton_kernel"}


def test_the_tracked_tree_is_small_enough_to_travel():
    listed = subprocess.run(["git", "ls-files", "-z"], cwd=ROOT, capture_output=True, text=True)
    if not listed.stdout:
        pytest.skip("This copy has no git history.")
    files = [ROOT / name for name in listed.stdout.split("\0")]
    size = sum(file.stat().st_size for file in files if file.is_file())
    assert size < 18 * 2**20, "Run `make accept`, which packs the stored scores."


def test_the_stored_schema_is_current_and_accepts_every_released_file():
    stored = json.loads((ROOT / "workflow/schemas/params.schema.json").read_text())
    assert stored == params_schema(), "Run `make schema`."
    for path in (ROOT / "params.yaml", *ROOT.glob("tests/formats/*/params.yaml")):
        jsonschema.validate(parse_yaml(path.read_text(), path), stored)


@pytest.mark.parametrize(
    "mistake",
    ["train.stepz=1", "presets.demo.train.edge_dropout=2", "runs.a.padding=wrap", "seed=1"],
)
def test_the_schema_finds_a_mistake(mistake):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(merge(PARAMS, parse_assignments([mistake])), params_schema())

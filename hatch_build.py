"""Record in a wheel which commit it was built from, and which files differed from that commit."""

import json
import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class RecordCommit(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.folder = tempfile.TemporaryDirectory()
        if version == "editable":  # git is asked when the code runs
            return
        # The package itself cannot be imported here, as its dependencies are not installed yet.
        git = runpy.run_path(f"{self.root}/src/crwalk/runtime/provenance/git.py")
        record = Path(self.folder.name, "build.json")
        record.write_text(json.dumps(git["checkout_state"](Path(self.root, "src"))))
        build_data["force_include"][str(record)] = "crwalk/build.json"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.folder.cleanup()

"""Ask Snakemake which jobs a preset has left, for `crwalk plan`."""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from crwalk.pipeline.graph import Job
from crwalk.pipeline.keys import NAME
from crwalk.pipeline.workspace.create import SNAKEFILE
from crwalk.runtime.errors import InputError
from crwalk.runtime.template import template
from crwalk.runtime.temporary import remove

RECORDS = Path(".snakemake")


def pending_jobs(changes: Mapping[str, Any]) -> list[Job]:
    """By this workspace's rules. Outside a workspace, by the rules that crwalk ships."""
    with ExitStack() as stack:
        if not RECORDS.exists():  # a question should leave nothing behind
            stack.callback(remove, RECORDS)
        config = Path(stack.enter_context(tempfile.TemporaryDirectory()), "changes.json")
        config.write_text(json.dumps(changes))
        snakefile = SNAKEFILE if Path(SNAKEFILE).exists() else template() / SNAKEFILE
        command = [sys.executable, "-m", "snakemake", "--summary", "--dry-run", "--cores", "1"]
        command += ["--profile", "none", "--snakefile", str(snakefile), "--configfile", str(config)]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"Snakemake cannot plan this workflow:\n{done.stderr.strip()}")
    # The columns are: output, date, rule, log, status and plan. An output's path holds its {name}.
    rows = (line.split("\t") for line in done.stdout.splitlines())
    pending = ((row[2], re.search(NAME, row[0])) for row in rows if row[-1] == "update pending")
    return sorted({Job(rule, name[0] if name else "") for rule, name in pending})

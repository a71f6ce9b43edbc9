"""What torchrun starts for each GPU: `python -m crwalk.training RUN.json`."""

import os
import sys
from pathlib import Path

from crwalk.runtime.console import start_program
from crwalk.runtime.errors import reported_job
from crwalk.training.loop import train
from crwalk.training.run import Run

if __name__ == "__main__":
    if os.environ.get("RANK", "0") == "0":
        start_program()
    with reported_job():
        train(Run.model_validate_json(Path(sys.argv[1]).read_bytes()))

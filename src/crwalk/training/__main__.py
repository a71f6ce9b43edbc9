"""What torchrun starts for each GPU: `python -m crwalk.training RUN.json`."""

import os
import sys
from pathlib import Path

from crwalk.runtime.console import set_up_logging
from crwalk.runtime.errors import exit_job_on_error
from crwalk.training.job import TrainJob
from crwalk.training.loop import train

if __name__ == "__main__":
    if os.environ.get("RANK", "0") == "0":
        set_up_logging()
    with exit_job_on_error():
        train(TrainJob.model_validate_json(Path(sys.argv[1]).read_bytes()))

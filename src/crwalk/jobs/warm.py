"""Imported by the process that short jobs are forked from, so that none pays for these again."""

import gc
import os
from importlib import import_module

from crwalk.jobs.launch import thread_limits

os.environ.update(thread_limits(1))
for module in (
    "snakemake.cli",  # multiprocessing runs the parent's main script again
    "torch._dynamo",  # which the first optimiser would import
    "crwalk.jobs.tasks",
    "crwalk.training.loop",
    "crwalk.benchmarks.evaluation",
    "crwalk.model.folded",
):
    import_module(module)
gc.freeze()  # or each job's collector would copy every page

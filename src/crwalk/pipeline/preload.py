"""Imported by the process that short jobs are forked from, so that they start quickly."""

import ctypes
import gc
import os
from importlib import import_module

from crwalk.runtime.processes import thread_limits
from crwalk.runtime.provenance.code import STAGES, stage_code

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3

os.environ.update(thread_limits(1))
# glibc would give each step's tensors back to the system, and fault them in again for the next.
if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
    mallopt(M_MMAP_THRESHOLD, 2**25)
    mallopt(M_TRIM_THRESHOLD, 2**28)
for module in (
    "snakemake.cli",  # multiprocessing runs the parent's main script again
    "torch._dynamo",  # which the first optimiser would import
    "crwalk.pipeline.tasks",
    "crwalk.training.loop",
    "crwalk.evaluation.loop",
    "crwalk.training.adaptation",
    "crwalk.encoders.fused_inference",
):
    import_module(module)
for stage in STAGES:  # each job must record the code that was imported here
    stage_code(stage)
gc.freeze()  # or each job's collector would copy every page

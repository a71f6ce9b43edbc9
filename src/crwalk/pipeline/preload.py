"""Imported first by the process that jobs are forked from, which then imports what they need."""

import ctypes
import gc
import os

from crwalk.runtime.processes import thread_limits
from crwalk.runtime.provenance.code import STAGES, stage_code

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3

gc.disable()  # until a job is forked: imports make many objects, and free few
os.environ.update(thread_limits(1))
# glibc would give each step's tensors back to the system, and fault them in again for the next.
if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
    mallopt(M_MMAP_THRESHOLD, 2**25)
    mallopt(M_TRIM_THRESHOLD, 2**28)
for stage in STAGES:  # each job must record the code that is imported here
    stage_code(stage)

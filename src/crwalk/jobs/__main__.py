"""A job in a new interpreter: `launch` sends it on standard input."""

import pickle
import sys

from crwalk.jobs.launch import run_job

run_job(*pickle.load(sys.stdin.buffer))

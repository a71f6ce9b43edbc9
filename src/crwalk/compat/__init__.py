"""All that exists only for earlier releases: their stored results, and their workspaces' rules.

This folder is on `crwalk.__path__`, so `compat/jobs/runner.py` is also `crwalk.jobs.runner`, which
those rules import.
"""

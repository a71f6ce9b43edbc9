"""The import paths that the rules of released workspaces use. Nothing in crwalk imports them.

This folder is on `crwalk.__path__`, so `compat/jobs/runner.py` is `crwalk.jobs.runner`. Those rules
also import `FIGURES` from `crwalk.report.study`, which is still in its place.
"""

"""From settings to jobs, keys and paths. Imports no torch, so that a dry run is quick."""

"""The `track` command, and the readers of the annotation files that it takes."""

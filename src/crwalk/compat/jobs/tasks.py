"""The functions that the rules call."""

from crwalk.pipeline.tasks import *  # noqa: F403

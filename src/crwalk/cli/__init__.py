"""The `crwalk` command. Each command imports what it needs, so that `--help` is quick."""

import sys

from cyclopts import App, CycloptsError, Parameter

from crwalk.cli.encoders import evaluate, score, track, train
from crwalk.cli.pictures import compare, walk
from crwalk.cli.workspace import accept, init, plan, prune, redo
from crwalk.runtime.console import set_up_logging
from crwalk.runtime.errors import exit_on_error

app = App(
    name="crwalk",
    help="Track objects and points in video, and train and evaluate self-supervised encoders.",
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
for command in (init, plan, redo, accept, prune, train, evaluate, score, compare, walk, track):
    app.command(command)


def main(arguments: list[str] | None = None) -> None:
    set_up_logging()
    try:
        with exit_on_error():
            app(arguments, exit_on_error=False)
    except CycloptsError:  # it has printed the message
        sys.exit(2)

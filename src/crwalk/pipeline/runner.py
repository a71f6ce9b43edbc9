"""The rules of earlier releases import this module, which tells their user what to do."""

from crwalk.runtime.errors import InputError, exit_on_error

with exit_on_error():
    raise InputError("These are the rules of an earlier crwalk. Run `crwalk init --upgrade .`")

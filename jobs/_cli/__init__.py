"""The `peplik` command.

In: the words of a command line, and a config file. Out: a call to a function of `peplik.jobs`, the
log, and the exit status. Nothing heavy is imported before the arguments are known to be good.
"""

from peplik.jobs._cli._main import main

__all__ = ["main"]

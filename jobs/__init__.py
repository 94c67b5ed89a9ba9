"""The public interface of peplik. Each function is imported when it is first used."""

from typing import TYPE_CHECKING

from peplik.conf._compute import Compute
from peplik.conf._errors import InputError
from peplik.conf._settings import Settings
from peplik.jobs import _commands

if TYPE_CHECKING:
    from peplik.jobs._commands import (
        BatchResult,
        Result,
        batch,
        demo,
        estimate,
        export,
        plot,
        predict,
        report,
        rescore,
        score_spectrum,
        search,
        simulate,
        train,
    )

__all__ = [
    "BatchResult",
    "Compute",
    "InputError",
    "Result",
    "Settings",
    "batch",
    "demo",
    "estimate",
    "export",
    "plot",
    "predict",
    "report",
    "rescore",
    "score_spectrum",
    "search",
    "simulate",
    "train",
]

# Hidden from type checkers, which would otherwise accept any name.
if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_commands, name)

    def __dir__():
        return __all__

"""The public functions, a module for each.

In: the user's paths and settings. Out: result folders and files. A command is imported when it is
first used, so that none waits for the imports of another.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from peplik.jobs._commands._batch import BatchResult, batch
    from peplik.jobs._commands._demo import demo
    from peplik.jobs._commands._estimate import estimate
    from peplik.jobs._commands._export import export
    from peplik.jobs._commands._plot import plot
    from peplik.jobs._commands._predict import predict
    from peplik.jobs._commands._report import report
    from peplik.jobs._commands._rescore import rescore
    from peplik.jobs._commands._result import Result
    from peplik.jobs._commands._score_spectrum import score_spectrum
    from peplik.jobs._commands._search import search
    from peplik.jobs._commands._simulate import simulate
    from peplik.jobs._commands._train import train

__all__ = [
    "BatchResult",
    "Result",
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
        module = {"BatchResult": "batch", "Result": "result"}.get(name, name)
        return getattr(importlib.import_module(f"{__name__}._{module}"), name)

"""Where work runs and is kept.

In: the compute options and an output folder. Out: `Workers` that map tasks as Dask bags, and a
locked `Workspace` for checkpoints.
"""

from peplik.jobs._runtime._connect import connect
from peplik.jobs._runtime._locks import taking_turns
from peplik.jobs._runtime._side_by_side import side_by_side
from peplik.jobs._runtime._workers import Workers
from peplik.jobs._runtime._workspace import holding, holds_work_of, open_workspace, remember

__all__ = [
    "Workers",
    "connect",
    "holding",
    "holds_work_of",
    "open_workspace",
    "remember",
    "side_by_side",
    "taking_turns",
]

"""Map a function over partitions as a Dask bag, on local threads or on a cluster."""

import dataclasses
import itertools
import threading
import time
from collections.abc import Callable, Hashable, Iterable
from typing import Any, Protocol, TypeVar, cast

from peplik.jobs._runtime._progress import Progress

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")

Timed = list[tuple[Any, float]]
"""The value of each item of one bag partition, with the seconds that it took."""

# A scheduler spends about a millisecond on a task, so in a large stage items share tasks. Tasks
# come in waves that a large cluster takes at once, each with this share of the items still left.
# The last are single items, so that no core waits long for another.
_WAVE_TASKS = 1000
_WAVE_SHARE = 0.4


class Backend(Protocol):
    """What runs groups of tasks for `Workers`: local threads or a cluster."""

    @property
    def cores(self) -> int: ...

    def run(
        self, task: Callable[[Any], Any], groups: list[list[Any]], progress: Progress
    ) -> list[Timed]:
        """Apply `task` to every item, one bag partition a group, and keep the groups' order.

        Several threads may call it at once. When it raises, its own tasks are dropped.
        """


@dataclasses.dataclass
class _Shared:
    """What the jobs on one set of workers have in common."""

    stopped: threading.Event = dataclasses.field(default_factory=threading.Event)
    values: dict[Hashable, Any] = dataclasses.field(default_factory=dict)
    turns: dict[Hashable, threading.Lock] = dataclasses.field(default_factory=dict)


class Workers:
    """Runs the stages of a job, and accounts for their time by label."""

    def __init__(self, backend: Backend, shared: _Shared | None = None) -> None:
        self._backend = backend
        self._shared = shared or _Shared()
        self.seconds: dict[str, float] = {}
        """Wall time that the driver spent in `map`."""
        self.task_seconds: dict[str, float] = {}
        """Wall time inside the items' tasks, summed."""
        self.task_counts: dict[str, int] = {}
        """Items mapped."""

    @property
    def cores(self) -> int:
        """How many tasks can run at once. On a cluster this changes as workers come and go."""
        return self._backend.cores

    def afresh(self) -> "Workers":
        """The same workers, with accounts of their own."""
        return Workers(self._backend, self._shared)

    def once(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        """What `make` returned to the first job on these workers that asked, as in a batch."""
        with self._shared.turns.setdefault(key, threading.Lock()):
            if key not in self._shared.values:
                self._shared.values[key] = make()
            return cast(_Value, self._shared.values[key])

    def stop(self) -> None:
        """Make every `map` on these workers raise CancelledError, in whichever thread it is."""
        self._shared.stopped.set()

    def map(
        self, task: Callable[[_Item], _Value], items: Iterable[_Item], label: str
    ) -> list[_Value]:
        """`[task(item) for item in items]`, in parallel. Locally, earlier items start first.

        On a cluster the task, the items and the values are pickled; the task is sent once to
        each worker, however many items there are. An item may run twice if a worker dies.
        """
        start = time.perf_counter()
        listed = list(items)
        places = share_tasks(len(listed), self.cores)
        groups = [[listed[place] for place in own] for own in places]
        with Progress(label, len(listed), self._shared.stopped) as progress:
            done = self._backend.run(task, groups, progress) if groups else []
        by_place = dict(zip(itertools.chain(*places), itertools.chain(*done), strict=True))
        timed = [by_place[place] for place in range(len(listed))]
        self.seconds[label] = self.seconds.get(label, 0.0) + time.perf_counter() - start
        self.task_seconds[label] = self.task_seconds.get(label, 0.0) + sum(s for _, s in timed)
        self.task_counts[label] = self.task_counts.get(label, 0) + len(listed)
        return [value for value, _ in timed]


def share_tasks(items: int, cores: int) -> list[range]:
    """The items of each task, the largest tasks first."""
    width, first = max(cores, _WAVE_TASKS), 0
    tasks: list[range] = []
    while (size := int(_WAVE_SHARE * (items - first) / width)) > 1:
        tasks += [range(first + task, first + size * width, width) for task in range(width)]
        first += size * width
    return tasks + [range(item, item + 1) for item in range(first, items)]


def run_group(task: Callable[[Any], Any], group: list[Any]) -> Timed:
    timed = []
    for item in group:
        start = time.perf_counter()
        timed.append((task(item), time.perf_counter() - start))
    return timed

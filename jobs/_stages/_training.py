"""The training driver: workers map sufficient statistics, and the driver updates the parameters."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from peplik.conf._presets import Plan
from peplik.jobs._runtime import Workers
from peplik.pipeline._io import load_arrays, save_arrays
from peplik.pipeline._likelihood import (
    Anchor,
    Examples,
    Parameters,
    Statistics,
    collect,
    halfway,
    log_prior,
    update,
)

_Name = TypeVar("_Name", bound=Hashable)
_MAX_ROUNDS = 200
_MAX_RETREATS = 4


class Problem(NamedTuple):
    """One set of parameters to fit. Its parts never depend on the number of workers."""

    parts: Sequence[Path]  # stored `Examples`
    anchor: Anchor  # also the starting point


@dataclasses.dataclass
class Fit:
    """The best parameters so far, and the objective at each step that was taken."""

    parameters: Parameters
    history: list[float]
    trial: Parameters | None  # None once it has converged
    retreats: int = 0

    def advance(self, sums: Statistics, anchor: Anchor, plan: Plan, tolerance: float) -> None:
        assert self.trial is not None
        objective = float(sums.log_likelihood[0]) + log_prior(self.trial, anchor, plan.method)
        gain = objective - self.history[-1] if self.history else np.inf
        enough = tolerance * max(sums.spectra[0], 1.0)
        if gain >= 0:
            self.parameters, self.retreats = self.trial, 0
            self.history.append(objective)
            self.trial = update(self.trial, sums, anchor, plan) if gain > enough else None
        else:
            # The steps for β and σ are Newton's, not exact, so one can overshoot.
            self.retreats += 1
            settled = -gain < enough or self.retreats > _MAX_RETREATS
            self.trial = None if settled else halfway(self.parameters, self.trial)


def fit_parameters(
    problems: Mapping[_Name, Problem],
    plan: Plan,
    workers: Workers,
    tolerance: float,
    checkpoints: Path | None = None,
) -> dict[_Name, Fit]:
    """Fit all `problems` in step, each until it gains under `tolerance` nats a spectrum."""
    if checkpoints:
        checkpoints.mkdir(exist_ok=True)
    fits = {name: Fit(start, [], start) for name, (_, (start, _)) in problems.items()}
    for number in range(_MAX_ROUNDS):
        trials = [(name, fit.trial) for name, fit in fits.items() if fit.trial is not None]
        if not trials:
            break

        def gather(trials: list[tuple[_Name, Parameters]] = trials) -> Statistics:
            items = [(part, trial) for name, trial in trials for part in problems[name].parts]
            mapped = iter(workers.map(functools.partial(_collect, plan), items, "Training"))
            sums = [
                functools.reduce(Statistics.plus, [next(mapped) for _ in problems[name].parts])
                for name, _ in trials
            ]
            return Statistics._make(map(np.stack, zip(*sums, strict=True)))

        path = checkpoints and checkpoints / f"round-{number}.arrays"
        stacked = _remembered(path, len(trials), gather)
        for row, (name, _) in enumerate(trials):
            sums = Statistics._make(field[row] for field in stacked)
            fits[name].advance(sums, problems[name].anchor, plan, tolerance)
    return fits


def _collect(plan: Plan, item: tuple[Path, Parameters]) -> Statistics:
    return collect(load_arrays(item[0], Examples), item[1], plan)


def _remembered(path: Path | None, rows: int, gather: Callable[[], Statistics]) -> Statistics:
    """Release 1.0 fitted for longer, so its rounds may have rows for fits that are now done."""
    if path is None:
        return gather()
    if not path.exists() or len(load_arrays(path, Statistics).spectra) != rows:
        save_arrays(path, gather())
    return load_arrays(path, Statistics)

"""What the stages that open a database, a library or other engines' results all return."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from peplik.conf._presets import Plan
from peplik.kernels._arrays import Floats
from peplik.pipeline._candidates import Source


class CandidateSource(NamedTuple):
    """A source of candidates that is ready to use, with what opening it showed."""

    source: Source
    plan: Plan  # with whatever the source's files settle
    seconds_at: Callable[[Floats], Floats]  # to score a spectrum of each mass
    skipped: Mapping[str, int]  # the same for every group of spectra
    withheld: str | None = None  # why its candidates cannot give an FDR
    unrated: frozenset[str] = frozenset()  # spectrum files that cannot, although others can
    notes: tuple[str, ...] = ()

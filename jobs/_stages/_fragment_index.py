"""Stage: whether a fragment index pays, and building it on the workers or finding it in the cache.

The choice rests on the settings and on the numbers of spectra and peptides alone. It ignores what
is cached, since an index and a scan can shortlist different peptides.
"""

import dataclasses
import hashlib
import itertools
import json
import shutil
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._presets import Plan
from peplik.conf._tolerance import Tolerance
from peplik.jobs._runtime import Workers
from peplik.jobs._stages._cache import cached, step
from peplik.jobs._stages._candidate_source import CandidateSource
from peplik.jobs._stages._partitions import SECONDS_TO_SCORE, SECONDS_TO_SHORTLIST
from peplik.kernels._arrays import Floats
from peplik.kernels._digest import MAX_MASS
from peplik.kernels._fragment_index import PAIRS_PER_SLICE
from peplik.pipeline._candidates import (
    Database,
    IndexedDatabase,
    OpenDatabase,
    build_part,
    indexed_ions,
    part_path,
    peptides_by_mass,
)
from peplik.pipeline._io import save_checked
from peplik.pipeline._peptides import candidates_at, variations_of
from peplik.pipeline._spectra import Chunk

_FORMAT = 1
MAX_INDEXED_FORMS = 1_000_000_000  # targets and decoys
_MAX_OPTIONAL_FORMS = 400_000_000  # where a scan would do, and needs no disk
_FORMS_PER_PART = 400_000
_MAX_FORMS_PER_DALTON = 4_000_000
_BYTES_PER_FORM = 55
# Rough costs on one core.
_SECONDS_TO_INDEX = 3e-7  # a form
_SECONDS_PER_QUERY = 6e-5
_SECONDS_PER_SLICE = 4e-5  # of a query
# The scan misses nothing, so the first peptide of a spectrum gives it up only for a clear gain.
_MIN_GAIN = 10.0
# What the choice assumes of a run: its precursors' masses, and the Daltons that are searched for
# further peptides, over all their charges.
_TYPICAL_MASSES = np.array([900.0, 1100.0, 1300.0, 1500.0, 1800.0, 2300.0])
_FURTHER_DALTONS = 40.0
_FURTHER_QUERIES = 4
_FURTHER_ROUNDS = 1.5  # few spectra go on after their second peptide


class IndexUse(NamedTuple):
    """What a search does with its fragment index."""

    forms: Floats  # in each Dalton, roughly
    indexes_all: bool  # rather than scan the windows of the precursor tolerance

    @property
    def disk_bytes(self) -> int:
        return int(self.forms.sum() * _BYTES_PER_FORM)


def with_fragment_index(
    opened: CandidateSource, chunks: Sequence[Chunk], workers: Workers
) -> CandidateSource:
    """`opened`, a database, with a fragment index if the search needs one or is faster for it."""
    database, plan = opened.source, opened.plan
    assert isinstance(database, Database)
    peptides = peptides_by_mass(database)
    spectra = sum(chunk.size for chunk in chunks)
    use = index_use(peptides, plan, spectra, sum(round(c.size * c.charges) for c in chunks))
    if use is None:
        return opened
    folder, bounds = _open_fragments(database, use, plan, workers)
    scanned = None if use.indexes_all else plan.precursor_tol
    kind = OpenDatabase if plan.settings.open else IndexedDatabase
    source = kind(**vars(database), fragments=folder, bounds=bounds, scanned=scanned)
    seconds_at = partial(_seconds_at, peptides, plan) if use.indexes_all else opened.seconds_at
    if plan.settings.open:
        seconds_at = partial(_seconds_with_shifts, seconds_at, np.cumsum(use.forms), plan)
    return opened._replace(source=source, seconds_at=seconds_at)


def index_use(peptides: Floats, plan: Plan, spectra: int, queries: int) -> IndexUse | None:
    """None where scanning is better. `peptides` is by Dalton; a query is a spectrum at a charge."""
    forms = _forms_by_mass(peptides, plan)
    fits = forms.sum() <= MAX_INDEXED_FORMS and forms.max() <= _MAX_FORMS_PER_DALTON
    if plan.settings.open and not fits:
        raise InputError(
            f"--open: the fragment index would hold about {forms.sum():,.0f} modified forms and "
            f"decoys, {forms.max():,.0f} of them in one Dalton. The limits are "
            f"{MAX_INDEXED_FORMS:,} and {_MAX_FORMS_PER_DALTON:,}: narrow the digestion, or give "
            "fewer variable modifications"
        )
    building = forms.sum() * _SECONDS_TO_INDEX
    ordinary = candidates_at(peptides, plan, _TYPICAL_MASSES).mean()
    scan, lookup = ordinary * SECONDS_TO_SHORTLIST, _seconds_to_look_up(ordinary)
    indexes_all = scan > _MIN_GAIN * lookup and queries * (scan - lookup) > 2 * building

    further = np.interp(_TYPICAL_MASSES, np.arange(MAX_MASS), forms).mean() * _FURTHER_DALTONS
    lookups = _FURTHER_QUERIES * _seconds_to_look_up(further / _FURTHER_QUERIES)
    rounds = min(plan.settings.peptides_per_spectrum - 1, _FURTHER_ROUNDS)
    indexes_further = rounds * spectra * (further * SECONDS_TO_SHORTLIST - lookups) > building
    pays = (indexes_all or indexes_further) and fits and forms.sum() <= _MAX_OPTIONAL_FORMS
    return IndexUse(forms, bool(indexes_all)) if pays or plan.settings.open else None


def _forms_by_mass(peptides: Floats, plan: Plan) -> Floats:
    """About how many targets and decoys each Dalton holds, modified forms included."""
    one_dalton = dataclasses.replace(plan, precursor_tol=Tolerance(da=0.5), isotope_errors=(0,))
    return candidates_at(peptides, one_dalton, np.arange(MAX_MASS, dtype=np.float64))


def _seconds_to_look_up(forms: Any) -> Any:
    return _SECONDS_PER_QUERY + _SECONDS_PER_SLICE * (1 + forms / (2 * PAIRS_PER_SLICE))


def _seconds_at(peptides: Floats, plan: Plan, masses: Floats) -> Floats:
    scoring = (plan.shortlist + 5) * SECONDS_TO_SCORE * (masses / 1500 + 0.2)
    return np.asarray(_seconds_to_look_up(candidates_at(peptides, plan, masses)) + scoring)


def _seconds_with_shifts(
    unshifted: Callable[[Floats], Floats], lighter_forms: Floats, plan: Plan, masses: Floats
) -> Floats:
    edges = masses - np.array(plan.settings.open_range)[:, None]
    highest, lowest = np.interp(edges, np.arange(MAX_MASS), lighter_forms)
    scoring = plan.shortlist * SECONDS_TO_SCORE * (masses / 1500 + 0.2)
    return np.asarray(unshifted(masses) + _seconds_to_look_up(highest - lowest) + scoring)


def _open_fragments(
    database: Database, use: IndexUse, plan: Plan, workers: Workers
) -> tuple[Path, tuple[tuple[int, int], ...]]:
    fields = (*variations_of(plan), *indexed_ions(plan))
    identity = json.dumps([_FORMAT, [np.asarray(field).tolist() for field in fields]])
    folder = database.folder / f"fragments-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"

    def build() -> dict[str, Any]:
        _check_disk(folder, use.disk_bytes)
        (folder / "work").mkdir(exist_ok=True)
        cuts = np.flatnonzero(np.diff(np.cumsum(use.forms) // _FORMS_PER_PART)) + 1
        bounds = list(itertools.pairwise([0, *cuts.tolist(), 2 * MAX_MASS]))
        task = partial(_write_part, database, folder, plan)
        parts = workers.map(task, bounds, "Indexing fragments")
        return {
            "bounds": bounds,
            "forms": sum(part["forms"] for part in parts),
            "files": {
                Path(name).name: sum for part in parts for name, sum in part["files"].items()
            },
        }

    stored = cached(folder, build, workers)
    log.info("Fragment index: %s modified forms and decoys", f"{stored['forms']:,}")
    return folder, tuple((low, high) for low, high in stored["bounds"])


def _check_disk(folder: Path, needed: float) -> None:
    written = sum(path.stat().st_size for path in folder.iterdir() if path.is_file())
    free = shutil.disk_usage(folder).free + written
    if needed > free:
        raise InputError(
            f"The fragment index would need about {needed / 1e9:,.1f} GB of disk, but {folder} has "
            f"{free / 1e9:,.1f} GB free. Give a --cache-dir with more room, or narrow the digestion"
        )


def _write_part(database: Database, folder: Path, plan: Plan, bounds: tuple[int, int]) -> Any:
    path = part_path(folder, *bounds)

    def write() -> dict[str, Any]:
        part = build_part(database, *bounds, plan)
        return {"forms": 2 * len(part.rows), "files": {f"../{path.name}": save_checked(path, part)}}

    return step(folder / "work" / f"{path.stem}.json", write)

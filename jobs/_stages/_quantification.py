"""Stage: quantities of what was accepted, from the finished PSMs and protein groups.

Each file is measured by a task of its own. Reporter ions need no more than that. MS1 areas are
aligned, carried over, normalised and rolled up across all the files.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._presets import modification_rules
from peplik.conf._remarks import Remarks
from peplik.jobs._runtime import Workers, remember
from peplik.jobs._stages._planning import Job
from peplik.jobs._stages._reading import RunSpectra
from peplik.kernels._arrays import Floats
from peplik.pipeline._io import (
    atomic,
    finish_pieces,
    load_table,
    place_piece,
    reserve_pieces,
    save_table,
    write_piece,
)
from peplik.pipeline._quantification import (
    KITS,
    PEPTIDE_QUANTITY_SCHEMA,
    PROTEIN_QUANTITY_SCHEMA,
    PSM_COLUMNS,
    PSM_QUANTITY_SCHEMA,
    TRANSFER_FDR,
    UNLABELLED,
    Channels,
    Kit,
    Labelling,
    Remark,
    Trend,
    accepted_psms,
    build_library,
    find_features,
    keep_scans,
    labels_in,
    normalisation,
    peptide_quantities,
    protein_quantities,
    quantified_groups,
    quantify_areas,
    quantify_reporters,
    read_impurities,
    silac_labelling,
)
from peplik.pipeline._tables import open_table, read_run

Scans = Mapping[str, Path]  # by a spectrum file's name, the stem of what was kept of it

_STAGE = "Quantifying"
_MAX_SHARES = 1000
_MIN_GROUPS_PER_SHARE = 8
_CELLS_PER_ROLL_UP = 20_000  # protein groups times samples
_MAX_PRECURSORS = 1_000_000  # distinct ones, as far as normalisation reckons
_MAX_NAMED_FILES = 3
_SCHEMAS = {
    "psm_quantities": PSM_QUANTITY_SCHEMA,
    "peptide_quantities": PEPTIDE_QUANTITY_SCHEMA,
    "protein_quantities": PROTEIN_QUANTITY_SCHEMA,
}


class _File(NamedTuple):
    """A spectrum file with accepted PSMs."""

    name: str
    scans: Path
    shares: list[Path]  # that hold its PSMs
    stem: Path  # for its parts

    def psms(self) -> pa.Table:
        return pa.concat_tables(map(load_table, self.shares)).filter(pc.field("file") == self.name)

    def part(self, kind: str) -> Path:
        return self.stem.with_suffix(f".{kind}")


class _Outcome(NamedTuple):
    """What a file's task returns. It passes through JSON."""

    precursors: int
    measured: int
    transferred: int
    remarks: list[Remark]


def gather_scans(job: Job, spectra: RunSpectra, folder: Path, workers: Workers) -> Scans:
    """Keep what `quantify` needs in `folder/scans`. Bad impurities are refused here, early."""
    _mixing(job)
    if job.settings.quantify == "none":
        return {}
    stems, chunks = _stems(folder, spectra.files), defaultdict(list)
    (folder / "scans").mkdir(exist_ok=True)
    for chunk in spectra.chunks:
        chunks[stems[spectra.files[chunk.file]]].append(chunk)
    tasks = [partial(keep_scans, own, job.settings.quantify, stem) for stem, own in chunks.items()]
    workers.map(operator.call, tasks, _STAGE)
    return stems


def scans_of_runs(job: Job, folders: Sequence[Path]) -> Scans:
    """What `gather_scans` kept in these finished results."""
    scans: dict[str, Path] = {}
    for folder in folders if job.settings.quantify != "none" else ():
        names = [each["name"] for each in read_run(folder)["inputs"] if each["role"] == "spectra"]
        scans |= _stems(folder.absolute(), names)
    return scans


def quantify(
    job: Job, scans: Scans, folder: Path, scratch: Path, workers: Workers, remarks: Remarks
) -> None:
    """Add the tables of quantities to `folder`, which has the PSMs and the protein groups."""
    method = job.settings.quantify
    if method == "none":
        return
    scratch = scratch / "quantities"
    scratch.mkdir(exist_ok=True)
    files, groups, labelling = _select(job, scans, folder, scratch, workers)
    if not files:
        remarks.warn("quantification", "No PSM passes --fdr, so nothing is quantified.")
    if kit := KITS.get(method):
        task = partial(_from_reporters, kit, _mixing(job))
        outcomes = workers.map(task, files, _STAGE)
        pieces = {kind: [file.part(kind) for file in files] for kind in _SCHEMAS}
    else:
        outcomes = _from_areas(files, labelling, workers)
        pieces = {
            "peptide_quantities": [file.part("peptide_quantities") for file in files],
            "protein_quantities": _roll_up(files, labelling.channels, groups, outcomes, workers),
        }
    workers.map(partial(_join, folder), pieces.items(), _STAGE)
    if files:
        _report(files, outcomes, remarks)


def _stems(folder: Path, names: Sequence[str]) -> dict[str, Path]:
    return {name: folder / "scans" / str(number) for number, name in enumerate(names)}


def _mixing(job: Job) -> Floats | None:
    if job.settings.impurities is None:
        return None
    if job.settings.quantify not in KITS:
        raise InputError("--impurities is for reporter ions: name their kit with --quantify")
    return read_impurities(Path(job.settings.impurities), KITS[job.settings.quantify])


def _select(
    job: Job, scans: Scans, folder: Path, scratch: Path, workers: Workers
) -> tuple[list[_File], int, Labelling]:
    """Store the accepted PSMs. Return their files, the number of protein groups, and the labels."""
    fdr, is_silac = job.settings.fdr, job.settings.quantify == "silac"
    (groups,) = workers.map(partial(_store_groups, folder, fdr), [scratch], _STAGE)
    with open_table(folder, "psms") as table:
        every = range(table.num_row_groups)
    size = max(_MIN_GROUPS_PER_SHARE, math.ceil(len(every) / _MAX_SHARES))
    shares = {
        scratch / f"psms-{first}.arrow": every[first : first + size] for first in every[::size]
    }
    found = workers.map(partial(_store_psms, folder, fdr, is_silac), shares.items(), _STAGE)
    holding = defaultdict(list)
    for share, (names, _) in zip(shares, found, strict=True):
        for name in names:
            holding[name].append(share)
    files = [
        _File(name, scans[name], own, scratch / f"file-{number}")
        for number, (name, own) in enumerate(holding.items())
    ]
    if not is_silac:
        return files, groups, UNLABELLED
    seen = {(residue, mass) for _, labels in found for residue, mass in labels}
    fixed, variable = modification_rules(job.settings)
    return files, groups, silac_labelling([*fixed, *variable], seen)


def _store_groups(folder: Path, fdr: float, scratch: Path) -> int:
    with open_table(folder, "proteins") as file:
        proteins = file.read(["proteins", "is_decoy", "q_value", "pep"], use_threads=False)
    groups = quantified_groups(proteins, fdr).combine_chunks()
    save_table(scratch / "groups.arrow", groups)
    return len(groups)


def _groups(beside: Path) -> pa.Table:
    return load_table(beside.with_name("groups.arrow"))


def _store_psms(folder: Path, fdr: float, is_silac: bool, share: tuple[Path, range]) -> Any:
    """Return the names of the share's files, and the labels that its PSMs carry."""
    path, row_groups = share

    def store() -> tuple[list[str], list[tuple[str, float]]]:
        with open_table(folder, "psms") as file:
            read = (file.read_row_group(n, PSM_COLUMNS, use_threads=False) for n in row_groups)
            psms = pa.concat_tables(accepted_psms(each, _groups(path), fdr) for each in read)
        save_table(path, psms)
        return psms["file"].unique().to_pylist(), sorted(labels_in(psms)) if is_silac else []

    return remember(path.with_suffix(".json"), store)


def _from_reporters(kit: Kit, mixing: Floats | None, file: _File) -> _Outcome:
    def measure() -> tuple[pa.Table, list[Remark]]:
        psms, precursors, said = quantify_reporters(file.psms(), file.name, file.scans, kit, mixing)
        _write(file.part("psm_quantities"), psms)
        # Channels compare within a file. Between files, other spectra were taken.
        groups, loadings = _groups(file.stem), normalisation([precursors], 0, 0)
        named, every = [(file.name, precursors)], range(len(groups))
        proteins = protein_quantities(named, kit.channels, loadings, groups, every)
        _write(file.part("protein_quantities"), proteins)
        return precursors, said

    return _measured(file, kit.channels, measure)


def _from_areas(files: Sequence[_File], labelling: Labelling, workers: Workers) -> list[_Outcome]:
    sizes = workers.map(partial(_store_features, labelling), files, _STAGE)
    scales: Sequence[Trend | None] = [None] * len(files)
    if is_shared := np.count_nonzero(sizes) > 1:
        (scales,) = workers.map(partial(_store_library, sizes), [files], _STAGE)
    task = partial(_measure_areas, labelling.channels, bool(is_shared))
    return workers.map(task, zip(files, scales, strict=True), _STAGE)


def _store_features(labelling: Labelling, file: _File) -> int:
    def store() -> int:
        features, traced = find_features(file.psms(), file.scans, labelling)
        save_table(file.part("features"), features)
        return traced

    return remember(file.part("traced"), store)


def _store_library(sizes: Sequence[int], files: Sequence[_File]) -> list[Trend | None]:
    library = build_library(sizes, lambda number: load_table(files[number].part("features")))
    save_table(files[0].stem.with_name("library.arrow"), library.table)
    return library.scales


def _measure_areas(
    channels: Channels, is_shared: bool, item: tuple[_File, Trend | None]
) -> _Outcome:
    file, scale = item

    def measure() -> tuple[pa.Table, list[Remark]]:
        library = load_table(file.stem.with_name("library.arrow")) if is_shared else None
        features = load_table(file.part("features"))
        return quantify_areas(file.psms(), features, file.scans, library, scale)

    return _measured(file, channels, measure)


def _measured(
    file: _File, channels: Channels, measure: Callable[[], tuple[pa.Table, list[Remark]]]
) -> _Outcome:
    def store() -> _Outcome:
        precursors, said = measure()
        save_table(file.part("precursors"), precursors)
        rows = peptide_quantities(precursors, file.name, channels)
        _write(file.part("peptide_quantities"), rows)
        has_value = rows["intensity"].is_valid().to_numpy().reshape(-1, len(channels)).any(axis=1)
        transferred = np.count_nonzero(precursors["is_transferred"])
        return _Outcome(len(precursors), int(has_value.sum()), int(transferred), said)

    return _Outcome(*remember(file.part("json"), store))


def _roll_up(
    files: Sequence[_File],
    channels: Channels,
    groups: int,
    outcomes: Sequence[_Outcome],
    workers: Workers,
) -> list[Path]:
    if not files:
        return []
    samples = len(files) * len(channels)
    rows = min(sum(outcome.precursors for outcome in outcomes), _MAX_PRECURSORS)
    (loadings,) = workers.map(partial(_normalise, rows, samples), [files], _STAGE)
    size = max(_CELLS_PER_ROLL_UP // samples, 50)
    ranges = [range(first, first + size) for first in range(0, groups, size)]
    return workers.map(partial(_proteins, files, channels, loadings), ranges, _STAGE)


def _normalise(rows: int, samples: int, files: Sequence[_File]) -> Floats:
    return normalisation((load_table(file.part("precursors")) for file in files), rows, samples)


def _proteins(files: Sequence[_File], channels: Channels, loadings: Floats, wanted: range) -> Path:
    path = files[0].stem.with_name(f"groups-{wanted.start}.protein_quantities")
    if not path.exists():
        named = [(file.name, load_table(file.part("precursors"))) for file in files]
        _write(path, protein_quantities(named, channels, loadings, _groups(path), wanted))
    return path


def _write(path: Path, table: pa.Table) -> None:
    with atomic(path) as draft:
        write_piece([table], table.schema, draft)


def _join(folder: Path, item: tuple[str, Sequence[Path]]) -> None:
    kind, pieces = item
    if not pieces:
        _write(folder / f"{kind}.parquet", _SCHEMAS[kind].empty_table())
        return
    with atomic(folder / f"{kind}.parquet") as draft:
        starts = reserve_pieces([piece.stat().st_size for piece in pieces], draft)
        placed = [place_piece(*each, draft) for each in zip(pieces, starts, strict=True)]
        finish_pieces(placed, _SCHEMAS[kind], draft)


def _report(files: Sequence[_File], outcomes: Sequence[_Outcome], remarks: Remarks) -> None:
    concerned = defaultdict(list)
    for file, outcome in zip(files, outcomes, strict=True):
        for text, is_warning in outcome.remarks:
            concerned[text, is_warning].append(file.name)
    for (text, is_warning), names in concerned.items():
        more = len(names) - _MAX_NAMED_FILES
        listed = ", ".join(names[:_MAX_NAMED_FILES]) + f" and {more:,} more" * (more > 0)
        said = f"Each of {listed} {text}" if len(names) > 1 else f"{listed} {text}"
        if is_warning:
            remarks.warn("quantification", said)
        else:
            remarks.note(said)
    counts = np.sum([outcome[:3] for outcome in outcomes], axis=0)
    carried = f", {counts[2]:,} of them by transfer at {TRANSFER_FDR:.0%} FDR" * bool(counts[2])
    log.info(
        "Quantified %s of %s precursors, by file%s.", f"{counts[1]:,}", f"{counts[0]:,}", carried
    )

"""Drawing annotated spectra, and their true emission labels, from the generative model."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from peplik.conf._config import validate
from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._presets import Plan
from peplik.conf._settings import Settings
from peplik.jobs._stages import Paths, checked_names
from peplik.kernels._arrays import PROTON, Bytes, Ints, Peaks, Peptides, end_to_end
from peplik.pipeline._io import atomic
from peplik.pipeline._likelihood import Model, plan_and_model
from peplik.pipeline._peptides import (
    format_peptidoforms,
    format_sequences,
    peptide_masses,
    read_fasta,
)
from peplik.pipeline._prediction import read_precursors, theoretical_spectra
from peplik.pipeline._simulation import (
    draw_charges,
    draw_peptides,
    draw_spectra,
    random_proteins,
    raw_peaks,
    write_fasta,
)
from peplik.pipeline._spectra import SpectrumBatch, write_mgf

LABEL_SCHEMA = pa.schema(
    [
        ("spectrum_index", pa.int64()),
        ("peptidoform", pa.string()),
        ("sequence", pa.string()),
        ("charge", pa.int64()),
        ("mu", pa.float64()),
        ("theoretical_mz", pa.list_(pa.float32())),
        ("theoretical_y", pa.list_(pa.float32())),
        ("emitter", pa.list_(pa.int16())),
    ],
    metadata={"peplik.format": "labels", "peplik.format_version": "1"},
)
_DEFAULT_PRESET = "trap-cid"
_BATCH = 5000
_BATCH_RESIDUES = {"full": 1_000_000, "semi": 200_000, "none": 50_000}
_RANDOM_PROTEINS = 2000
_PRECURSOR_SIGMA = 3e-6
_MAX_SPECTRA = 10_000_000


def simulate(
    *,
    out: str | os.PathLike[str],
    fasta: Paths = (),
    from_file: str | os.PathLike[str] | None = None,
    spectra: int = 1000,
    seed: int = 0,
    settings: Settings | None = None,
) -> Path:
    """Draw annotated spectra from the generative model, and write them as MGF.

    With neither `fasta` nor `from_file`, peptides are drawn from random proteins.

    Parameters
    ----------
    out : path
        The `.mgf` file to write. For `run.mgf`, `run.labels.parquet` says which theoretical peak
        emitted each observed one. Both files are replaced, but only once the new ones are whole.
    fasta : path or sequence of paths, optional
        Protein databases, from whose digest the peptides are drawn.
    from_file : path, optional
        A file of `PEPTIDOFORM/CHARGE` lines, which are taken in turn.
    spectra : int, default 1000
        How many spectra to draw.
    seed : int, default 0
        The seed of the random numbers.
    settings : Settings, optional
        The digestion, the modifications, the charges and the model, by default that of `trap-cid`.

    Returns
    -------
    pathlib.Path
        The path of `out`.

    Raises
    ------
    InputError
        For bad input or settings, if both `fasta` and `from_file` are given, if the proteins yield
        no peptide, or if `out` cannot be written.

    Examples
    --------
    >>> import pyarrow.parquet as pq
    >>> from pathlib import Path
    >>> from peplik.jobs import simulate
    >>> _ = Path("peptides.txt").write_text("LVNELTEFAK/2\\nHLVDEPQNLIK/3\\n")
    >>> simulate(out="run.mgf", from_file="peptides.txt", spectra=3).read_text().count("BEGIN IONS")
    3
    >>> pq.read_table("run.labels.parquet")["sequence"].to_pylist()
    ['LVNELTEFAK', 'HLVDEPQNLIK', 'LVNELTEFAK']
    """
    path, settings, databases = Path(out), settings or Settings(), checked_names(fasta)
    validate(settings)
    _check(path, databases, from_file, spectra, seed)
    plan, model = plan_and_model(settings, _DEFAULT_PRESET)
    rng = np.random.default_rng(seed)
    if from_file is None:
        proteins = (
            _proteins(databases, plan) if databases else [random_proteins(_RANDOM_PROTEINS, rng)]
        )
        peptides = draw_peptides(proteins, spectra, plan, rng)
        if peptides is None:
            raise InputError(
                f"{', '.join(databases) or '--min-length'}: no peptides of {settings.min_length} "
                f"to {settings.max_length} residues come of the proteins"
            )
        charges = draw_charges(peptides, plan.settings.charges, rng)
    else:
        listed, stated = zip(*read_precursors([], Path(from_file)), strict=True)
        rows = np.arange(spectra) % sum(map(len, stated))
        peptides, charges = end_to_end(listed).take(rows), np.concatenate(stated)[rows]
    _write_run(path, peptides, charges, model, plan, rng)
    log.info(
        "Wrote %s spectra of preset %s to %s, and their labels to %s",
        *(f"{spectra:,}", plan.preset, path, labels_path(path)),
    )
    return path


def simulate_with_database(
    path: Path,
    spectra: int,
    proteins: int,
    absent: float,
    settings: Settings,
    rng: np.random.Generator,
) -> Path:
    """Write a run, and beside it a FASTA of random proteins that lacks `absent` of its peptides."""
    plan, model = plan_and_model(settings, _DEFAULT_PRESET)
    offsets, residues = random_proteins(round(proteins / (1 - absent)), rng)
    peptides = draw_peptides([(offsets, residues)], spectra, plan, rng)
    assert peptides is not None
    _write_run(path, peptides, draw_charges(peptides, plan.settings.charges, rng), model, plan, rng)
    write_fasta(path.with_suffix(".fasta"), offsets[: proteins + 1], residues)
    return path.with_suffix(".fasta")


def labels_path(spectra: Path) -> Path:
    return spectra.with_suffix(".labels.parquet")


def _write_run(
    path: Path,
    peptides: Peptides,
    charges: Ints,
    model: Model,
    plan: Plan,
    rng: np.random.Generator,
) -> None:
    """A spectrum for each precursor, in order."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with (
            atomic(path) as draft,
            atomic(labels_path(path)) as labels_draft,
            draft.open("wb") as stream,
            pq.ParquetWriter(labels_draft, LABEL_SCHEMA, use_dictionary=False) as labels,
        ):
            for start in range(0, len(charges), _BATCH):
                rows = np.arange(start, min(start + _BATCH, len(charges)))
                batch, table = _draw(rows, peptides.take(rows), charges[rows], model, plan, rng)
                _append_mgf(stream, draft.with_suffix(".part"), batch)
                labels.write_table(table)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def _append_mgf(stream: BinaryIO, part: Path, batch: SpectrumBatch) -> None:
    try:
        write_mgf(part, batch)
        stream.write(part.read_bytes())
    finally:
        part.unlink(missing_ok=True)


def _check(path: Path, databases: Sequence[str], listed: object, spectra: int, seed: int) -> None:
    if not isinstance(spectra, int | np.integer) or not 1 <= spectra <= _MAX_SPECTRA:
        raise InputError(f"--spectra: {spectra!r} is not a count from 1 to {_MAX_SPECTRA:,}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"--seed: {seed!r} is not a whole number of 0 or more")
    if databases and listed is not None:
        raise InputError("give either --fasta or --from, not both")
    if path.suffix.lower() != ".mgf":
        raise InputError(f"{path}: simulated spectra are written as MGF. End the name in .mgf")
    for each in (path, labels_path(path)):
        if each.is_dir():
            raise InputError(f"{each}: a folder, where a file is to be written")


def _proteins(databases: Iterable[str], plan: Plan) -> Iterator[tuple[Ints, Bytes]]:
    skipped, size = Counter[str](), _BATCH_RESIDUES[plan.settings.specificity]
    for name in databases:
        for proteins in read_fasta(Path(name), skipped, size):
            yield proteins.offsets, proteins.residues
    for reason, count in (+skipped).items():
        log.info("Skipped %s: %s", reason, f"{count:,}")


def _draw(
    index: Ints,
    peptides: Peptides,
    charges: Ints,
    model: Model,
    plan: Plan,
    rng: np.random.Generator,
) -> tuple[SpectrumBatch, pa.Table]:
    parts = []
    for charge in np.unique(charges).tolist():
        rows = np.flatnonzero(charges == charge)
        chosen = peptides.take(rows)
        theoretical = theoretical_spectra(chosen, charges[rows], model.predictor, plan)
        drawn = draw_spectra(theoretical, model.for_charge(charge), plan, rng)
        peaks, emitter = raw_peaks(drawn)
        columns = {
            "spectrum_index": index[rows],
            "peptidoform": format_peptidoforms(chosen, plan.rules),
            "sequence": format_sequences(chosen),
            "charge": charges[rows],
            "mu": drawn.mu,
            "theoretical_mz": pa.ListArray.from_arrays(theoretical.offsets, theoretical.mz),
            "theoretical_y": pa.ListArray.from_arrays(theoretical.offsets, theoretical.y),
            "emitter": pa.ListArray.from_arrays(peaks.offsets, emitter),
            "mz": pa.ListArray.from_arrays(peaks.offsets, peaks.mz),
            "intensity": pa.ListArray.from_arrays(peaks.offsets, peaks.intensity.round(1)),
        }
        parts.append(pa.table(columns))
    table = pa.concat_tables(parts).sort_by("spectrum_index").combine_chunks()
    mz, intensity = table["mz"].chunk(0), table["intensity"].chunk(0)
    peaks = Peaks(
        mz.offsets.to_numpy().astype(np.int64), mz.values.to_numpy(), intensity.values.to_numpy()
    )
    masses = peptide_masses(peptides) * rng.normal(1.0, _PRECURSOR_SIGMA, len(charges))
    headers = {
        "spectrum_id": [f"simulated.{scan}" for scan in (index + 1).tolist()],
        "precursor_mz": np.round(masses / charges + PROTON, 6),
        "charges": pa.ListArray.from_arrays(np.arange(len(charges) + 1), charges),
        "scan": index + 1,
        "label": table["peptidoform"],
    }
    labels = table.select(LABEL_SCHEMA.names).cast(LABEL_SCHEMA)
    return SpectrumBatch(pa.table(headers), peaks), labels

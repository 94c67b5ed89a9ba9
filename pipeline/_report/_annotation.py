"""`spectra.parquet`: for some best hits, the two cleaned spectra and how their peaks pair up."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from peplik.conf._errors import InputError
from peplik.conf._presets import Method, Plan
from peplik.kernels._arrays import Floats, Ints, Peaks, end_to_end, offsets_of, owners
from peplik.kernels._fragments import Fragments
from peplik.pipeline._io import atomic
from peplik.pipeline._likelihood import MAX_CHARGE_CLASS, Calibration, Model, match_peaks
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._prediction import Predictor, ion_labels
from peplik.pipeline._spectra import Chunk, Cleaned, chunk_table, clean_theoretical, load_block
from peplik.pipeline._tables import Kind, conformed, open_parquet

SPECTRA_FILE = "spectra.parquet"
_FLOATS = pa.list_(pa.float32())
SPECTRA_SCHEMA = pa.schema(
    [
        ("file", pa.string()),
        ("spectrum_index", pa.int64()),
        ("component", pa.int32()),
        ("peptidoform", pa.string()),
        ("charge", pa.int32()),
        ("score", pa.float64()),
        ("accepted", pa.bool_()),
        ("mu", pa.float32()),
        ("observed_mz", _FLOATS),  # recalibrated
        ("observed_intensity", _FLOATS),
        ("observed_value", _FLOATS),  # on the cleaned scale
        ("predicted_mz", _FLOATS),
        ("predicted_intensity", _FLOATS),
        ("predicted_value", _FLOATS),
        ("ion", pa.list_(pa.string())),
        ("emitted", _FLOATS),  # a probability; NaN for a peak that was not scored
        ("partner", pa.list_(pa.int32())),  # the observed peak that it most likely emitted, or -1
    ],
    metadata={"peplik.format": "spectra", "peplik.format_version": "1"},
)
_LIKELY = 0.5
# The cut to the strongest peaks would take most of those of a further peptide.
_PEAKS_FOR_FURTHER = 2000


class Observed(NamedTuple):
    """Hits, each with its cleaned and recalibrated spectrum."""

    hits: pa.Table
    spectra: Cleaned


def find_spectra(calibration: Calibration, plan: Plan, item: tuple[Chunk, pa.Table]) -> Observed:
    """Those of a file's hits whose spectra are in the chunk."""
    chunk, hits = item
    place = pc.index_in(hits["spectrum_index"], chunk_table(chunk.stem)["spectrum_index"])
    places, is_first = place.fill_null(-1).to_numpy(), hits["component"].to_numpy() == 1
    method = dataclasses.replace(plan.method, max_observed=_PEAKS_FOR_FURTHER)
    first, further = (np.flatnonzero((places >= 0) & kind) for kind in (is_first, ~is_first))
    parts = [
        load_block(chunk.stem, chunk.file, places[rows].astype(np.int64), each).spectra
        for rows, each in ((first, plan), (further, dataclasses.replace(plan, method=method)))
        if len(rows) or each is plan
    ]
    spectra = calibration.apply(end_to_end(parts), chunk.file)
    return Observed(hits.take(np.append(first, further)), spectra)


def by_charge_class(parts: Sequence[Observed]) -> list[Observed]:
    if not parts:
        return []
    hits = pa.concat_tables(part.hits for part in parts)
    spectra = end_to_end([part.spectra for part in parts])
    charge_class = np.minimum(hits["charge"].to_numpy(), MAX_CHARGE_CLASS)
    groups = [np.flatnonzero(charge_class == charge) for charge in np.unique(charge_class)]
    return [Observed(hits.take(rows), spectra.take(rows)) for rows in groups]


def predict_raw(hits: pa.Table, predictor: Predictor, method: Method) -> Fragments:
    """What a search predicts, before it is cleaned."""
    charges = hits["charge"].to_numpy().astype(np.int64)
    peptides = parse_peptidoforms(hits["peptidoform"].combine_chunks())
    return predictor.predict(
        peptides, charges, max_peaks=method.max_predicted, floor=method.ladder_share
    )


def annotate(model: Model, plan: Plan, of_one_charge: Observed) -> pa.Table:
    hits, spectra = of_one_charge
    fragments = predict_raw(hits, model.predictor, plan.method)
    labels, places = ion_labels(fragments), _places(fragments.offsets, fragments.mz)
    peaks = Peaks(fragments.offsets, fragments.mz, fragments.intensity)
    theoretical = clean_theoretical(peaks, fragments.charge, plan)
    survivors = np.searchsorted(places, _places(theoretical.offsets, theoretical.mz))

    parameters = model.for_charge(hits["charge"][0].as_py())
    evidence, scoring = parameters.evidence(spectra, plan), parameters.scoring(plan.method)
    scores, matches, scored = match_peaks(evidence, theoretical, np.arange(len(hits)), scoring)
    size = len(theoretical.mz)
    emitted = np.bincount(matches.theoretical, matches.probability, size)
    likeliest = np.zeros(size)
    np.maximum.at(likeliest, matches.theoretical, matches.probability)
    peak = matches.theoretical
    paired = (matches.probability == likeliest[peak]) & (emitted[peak] > _LIKELY)
    partner = np.full(size, -1)
    first_observed = spectra.offsets[owners(theoretical.offsets)]
    partner[peak[paired]] = matches.observed[paired] - first_observed[peak[paired]]

    observed = (spectra.mz, spectra.intensity, spectra.value)
    predicted = (
        theoretical.mz,
        peaks.intensity[:size],
        theoretical.y,
        labels.take(survivors),
        np.where(scored > 0, emitted, np.nan),
        partner,
    )
    columns = [
        *hits.columns,
        pa.array(scores.mu),
        *(pa.ListArray.from_arrays(spectra.offsets, each) for each in observed),
        *(pa.ListArray.from_arrays(theoretical.offsets, each) for each in predicted),
    ]
    return pa.table(columns, SPECTRA_SCHEMA.names).cast(SPECTRA_SCHEMA)


def _places(offsets: Ints, mz: Floats) -> Floats:
    """Ascending over a whole batch of spectra."""
    return owners(offsets) * 1e6 + mz


def save_spectra(parts: list[pa.Table], folder: Path) -> pa.Table:
    spectra = pa.concat_tables([SPECTRA_SCHEMA.empty_table(), *parts])
    order = [("file", "ascending"), ("spectrum_index", "ascending"), ("component", "ascending")]
    spectra = spectra.sort_by(order).combine_chunks()
    with atomic(folder / SPECTRA_FILE) as draft:
        # Measured floats neither repeat nor compress, and trying costs more than all the rest.
        coded = ["file", "ion.list.element", "partner.list.element"]
        pq.write_table(
            spectra, draft, compression="none", use_dictionary=coded, write_statistics=False
        )
    return spectra


def load_spectra(folder: Path) -> pa.Table:
    """Empty if the result has none, as a batch's combined tables do not."""
    path = folder / SPECTRA_FILE
    if not path.exists():
        return SPECTRA_SCHEMA.empty_table()
    with open_parquet(path, cast(Kind, "spectra")) as file:
        try:
            return conformed(file.read(use_threads=False), SPECTRA_SCHEMA)
        except (OSError, ValueError, pa.ArrowException) as error:
            raise InputError(f"{path}: damaged: {error}") from error


def model_spectra(spectra: pa.Table) -> pa.Table:
    """Those that show the model: accepted first peptides, whose spectra are as they were scored."""
    return spectra.filter(pc.field("accepted") & (pc.field("component") == 1))


def flat(spectra: pa.Table, column: str) -> NDArray[Any]:
    """A list column's numbers, end to end."""
    return np.asarray(spectra[column].combine_chunks().flatten().to_numpy())


def offsets(spectra: pa.Table, column: str) -> Ints:
    return offsets_of(spectra[column].combine_chunks().value_lengths().to_numpy())


def paired_peaks(spectra: pa.Table) -> tuple[Ints, Ints]:
    """The flat positions of the predicted peaks that have partners, and of those partners."""
    partner = flat(spectra, "partner")
    predicted = np.flatnonzero(partner >= 0)
    spectrum = owners(offsets(spectra, "partner"))[predicted]
    return predicted, offsets(spectra, "observed_mz")[spectrum] + partner[predicted]

"""The result rows of a scored block."""

import pyarrow as pa

from peplik.conf._presets import Plan
from peplik.kernels._arrays import Ints
from peplik.pipeline._candidates import Candidates, Source
from peplik.pipeline._peptides import format_sequences
from peplik.pipeline._scoring._ranking import Ranking
from peplik.pipeline._scoring._scores import CandidateScores
from peplik.pipeline._scoring._shift_sites import peptidoforms_of
from peplik.pipeline._spectra import Block
from peplik.pipeline._tables import PSM_SCHEMA, conformed

_SPECTRUM_COLUMNS = ("spectrum_index", "spectrum_id", "scan", "retention_time", "precursor_mz")


def psm_table(
    file: str,
    block: Block,
    candidates: Candidates,
    scored: CandidateScores,
    ranking: Ranking,
    source: Source,
    rows: Ints,
    plan: Plan,
) -> pa.Table:
    """The given `rows` of the candidates, with scores and confidence still null."""
    reported, traits = candidates.take(rows), scored.traits
    by_candidate = {
        "charge": candidates.charge,
        "is_decoy": candidates.is_decoy,
        "peptide_mass": traits.mass,
        "precursor_error_ppm": 1e6 * (traits.error / traits.mass + scored.precursors.drift - 1),
        "isotope_error": traits.isotope,
        "missed_cleavages": candidates.missed,
        "matched_peaks": scored.scores.matched,
        "fragment_error_ppm": scored.scores.error_ppm,
        "llr": scored.scores.llr,
        "log_prior": scored.log_prior,
        "rank": ranking.rank,
        "background": ranking.background,
    }
    if plan.settings.open:
        by_candidate["mass_shift"] = candidates.shift
    if plan.component > 1:
        del by_candidate["isotope_error"]
    columns = {
        "component": pa.repeat(plan.component, len(rows)),
        "file": pa.repeat(file, len(rows)),
        **{name: block.table[name].take(reported.spectrum) for name in _SPECTRUM_COLUMNS},
        "peptidoform": peptidoforms_of(reported, plan),
        "sequence": format_sequences(reported.peptides).take(reported.peptide),
        **{name: pa.array(values[rows], from_pandas=True) for name, values in by_candidate.items()},
        **source.describe(block, reported),
    }
    return conformed(pa.table(columns), PSM_SCHEMA)

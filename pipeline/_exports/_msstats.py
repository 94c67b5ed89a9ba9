"""The long table of MSstats, or for reporter ions that of MSstatsTMT."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from peplik.conf._errors import InputError
from peplik.pipeline._exports._escape import inert
from peplik.pipeline._exports._groups import groups_of
from peplik.pipeline._exports._quantities import amounts_of, samples_of, sequence_keys
from peplik.pipeline._exports._runs import run_names
from peplik.pipeline._peptides import as_leucine
from peplik.pipeline._tables import PEPTIDE_SCHEMA, has_table, read_batches, read_rows

_LABEL_FREE = (
    "ProteinName,PeptideSequence,PrecursorCharge,FragmentIon,ProductCharge,IsotopeLabelType,"
    "Condition,BioReplicate,Run,Intensity\n"
)
_REPORTERS = (
    "ProteinName,PeptideSequence,Charge,PSM,Mixture,TechRepMixture,Run,Channel,"
    "Condition,BioReplicate,Intensity\n"
)
_PRECURSOR = ["peptidoform", "charge"]
_CELLS_AT_ONCE = 20_000_000


def msstats(folder: Path, fdr: float | None) -> Iterator[str]:
    """Every precursor of one quantified group alone, in every sample, since MSstats wants NAs."""
    samples = samples_of(folder, "peptides")
    if not samples:
        raise InputError(f"{folder}: holds no quantities for MSstats. Search with --quantify")
    by_reporters = has_table(folder, "psm_quantities")
    runs = run_names(sample.file for sample in samples)
    names = [f"{runs[file]}_{channel}" if channel else runs[file] for file, channel in samples]
    precursors, size = _precursors(folder, fdr), max(1, _CELLS_AT_ONCE // len(samples))
    yield _REPORTERS if by_reporters else _LABEL_FREE
    for start in range(0, len(precursors), size):
        rows = precursors[start : start + size]
        amounts = amounts_of(folder, "peptide_quantities", rows, samples, _PRECURSOR)
        for row, own in zip(rows.to_pylist(), amounts, strict=True):
            form, charge = row["peptidoform"], row["charge"]
            for (file, channel), name, amount in zip(samples, names, own.tolist(), strict=True):
                if by_reporters:
                    design = [f"{form}_{charge}", runs[file], 1, runs[file], channel, channel, name]
                else:
                    design = ["NA", "NA", "L", name, name, name]
                value = "NA" if math.isnan(amount) else f"{amount:.8g}"
                yield _line([row["group"], form, charge, *design, value])


def _precursors(folder: Path, fdr: float | None) -> pa.Table:
    """Their `peptidoform`, `charge` and `group`, in order of group."""
    found = None
    for batch in read_batches(folder, "peptide_quantities", _PRECURSOR):
        both = pa.concat_tables([pa.table(batch), *([] if found is None else [found])])
        found = both.group_by(_PRECURSOR, use_threads=False).aggregate([])
    assert found is not None
    group_of = _groups_of_peptides(folder, fdr)
    groups = [group_of.get(key) for key in sequence_keys(found).to_pylist()]
    found = found.append_column("group", pa.array(groups, pa.string())).drop_null()
    return found.sort_by([(name, "ascending") for name in ("group", *_PRECURSOR)])


def _groups_of_peptides(folder: Path, fdr: float | None) -> dict[str, str]:
    """By sequence with I = L, for the peptides that belong to one group alone."""
    quantified = {
        tuple(names)
        for batch in read_batches(folder, "protein_quantities", ["proteins"])
        for names in batch["proteins"].to_pylist()
    }
    if fdr is not None:
        quantified &= {tuple(group["proteins"]) for group in groups_of(folder, fdr)}
    group_of = {name: ";".join(group) for group in quantified for name in group}
    found = {}
    for rows in read_rows(folder, PEPTIDE_SCHEMA, ["sequence", "proteins"]):
        keys = as_leucine(rows["sequence"]).to_pylist()
        for key, names in zip(keys, rows["proteins"].to_pylist(), strict=True):
            if len(groups := {group_of[name] for name in names if name in group_of}) == 1:
                found[key] = groups.pop()
    return found


def _line(values: Sequence[object]) -> str:
    texts = (inert(str(value)).replace('"', '""') for value in values)
    return ",".join(f'"{text}"' if "," in text or '"' in text else text for text in texts) + "\n"

"""Further peptides: how many a search finds, whether they are right, and what they cost.

    python -m benchmarks further DATA --work WORK [--parts counts entrapment mixtures]

counts: each run with one peptide a spectrum and with three. A relative is an accepted further
peptide that shares a stretch of five residues with an earlier peptide of its spectrum. No decoy
stands for those, so they are counted, beside the same count for peptides of another spectrum.

entrapment: as the benchmark of that name, for the further peptides alone and for all together.

mixtures: identified spectra whose precursors are within 1 m/z are added in pairs, at 10:1 in total
ion current, and the sum is cut at the stronger one's faintest peak. It has the stronger one's
precursor, and no MS1 scans or retention time.
"""

import dataclasses
from collections import Counter, defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.common import datasets, measure, ours
from benchmarks.common.ours import accepted
from benchmarks.identification import entrapment
from peplik.kernels._arrays import Peaks, end_to_end
from peplik.pipeline._spectra import SpectrumBatch, read_spectra, write_mgf

_THREE = ("--peptides-per-spectrum", "3")
_STRETCH = 5
_RATIO = 10


def relatives(psms):
    """Among accepted further peptides: those of their own spectrum, and of the next one."""

    def stretches(hit):
        sequence = hit["sequence"].replace("I", "L")
        return {sequence[at : at + _STRETCH] for at in range(len(sequence) - _STRETCH + 1)}

    spectra = defaultdict(list)
    for hit in accepted(psms).to_pylist():
        spectra[hit["file"], hit["spectrum_index"]].append(hit)
    lists = list(spectra.values())
    return [
        sum(
            any(
                stretches(hit) & stretches(other)
                for other in others
                if other["component"] < hit["component"] and other["sequence"] != hit["sequence"]
            )
            for hits, others in zip(lists, lists[shift:] + lists[:shift], strict=True)
            for hit in hits
        )
        for shift in (0, 1)
    ]


def print_counts(runs, options):
    rows = []
    for run in runs:
        one, three = (ours.search(run, options.work, options.cores, *more) for more in ((), _THREE))
        cells = [
            f"{len(accepted(one.tables[table])):,} → {len(accepted(three.tables[table])):,}"
            for table in ("psms", "peptides")
        ]
        kin = "{} ({})".format(*relatives(three.tables["psms"]))
        rows.append([run.name, *cells, kin, f"{three.cost.wall / one.cost.wall:.1f}"])
    header = ["Run", "PSMs", "Peptides", "Relatives (by chance)", "Time, as a multiple"]
    measure.print_table("From one peptide a spectrum to three, at 1% FDR", header, rows)


def print_entrapment(runs, options):
    tallies = defaultdict(list)
    for plain in runs:
        run, marker = entrapment.with_foreign_proteins(plain, options.data, options.work)
        database = entrapment.Entrapment(run.fasta, marker)
        tables = ours.search(run, options.work, options.cores, *_THREE).tables
        tables["further"] = tables["psms"].filter(pc.field("component") > 1)
        nouns = {"further": "Further PSMs", "psms": "All PSMs", "peptides": "Peptides"}
        for table, noun in {**nouns, "proteins": "Protein groups"}.items():
            for level in measure.LEVELS:
                rows = entrapment.accepted_rows(tables[table], level)
                tallies[noun, level].append(database.tally(rows))
    rows = [[noun, *entrapment.cells(each, level)] for (noun, level), each in tallies.items()]
    measure.print_table("Entrapment, all runs together", ["Level", *entrapment.HEADER], rows)


def mixtures(run, psms):
    """The summed spectra, and the sequence of each one's weaker peptide."""
    spectra = {
        (str(file), index): (batch.table.slice(row, 1), batch.peaks.take(np.array([row])))
        for file in run.files
        for batch in read_spectra(file, Counter())
        for row, index in enumerate(batch.table["spectrum_index"].to_pylist())
    }
    hits = accepted(psms).sort_by("precursor_mz").to_pylist()
    tables, sums, weaker = [], [], []
    for strong in hits:
        near = [
            hit
            for hit in hits
            if abs(hit["precursor_mz"] - strong["precursor_mz"]) <= 1
            and hit["sequence"] != strong["sequence"]
        ]
        if not near:
            continue
        weak = near[len(weaker) % len(near)]
        (table, one), (_, other) = (spectra[h["file"], h["spectrum_index"]] for h in (strong, weak))
        scale = one.intensity.sum() / other.intensity.sum() / _RATIO
        mz, height = np.append(one.mz, other.mz), np.append(one.intensity, scale * other.intensity)
        kept = np.flatnonzero(height >= one.intensity.min())
        kept = kept[np.argsort(mz[kept])]
        tables.append(table.select(["spectrum_id", "precursor_mz", "charges"]))
        sums.append(Peaks(np.array([0, len(kept)]), mz[kept], height[kept]))
        weaker.append(weak["sequence"].replace("I", "L"))
    return SpectrumBatch(pa.concat_tables(tables), end_to_end(sums)), weaker


def print_mixtures(runs, options):
    rows = []
    for run in runs:
        batch, weaker = mixtures(run, ours.search(run, options.work, options.cores).tables["psms"])
        path = options.work / f"{run.name}-mixtures.mgf"
        write_mgf(path, batch)
        mixed = dataclasses.replace(run, files=(path,))
        hits = accepted(ours.search(mixed, options.work, options.cores, *_THREE).tables["psms"])
        found = {
            hit["spectrum_index"]
            for hit in hits.to_pylist()
            if hit["sequence"].replace("I", "L") == weaker[hit["spectrum_index"]]
        }
        rows.append([run.name, len(weaker), f"{len(found) / max(len(weaker), 1):.0%}"])
    measure.print_table("Pairs at 10:1", ["Run", "Pairs", "Weaker peptide found at 1% FDR"], rows)


def main():
    parts = {"counts": print_counts, "entrapment": print_entrapment, "mixtures": print_mixtures}
    parser = datasets.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    runs = [datasets.load(name, options.data, options.work) for name in options.runs]
    for part in options.parts:
        parts[part](runs, options)

"""Searches that are given only the spectra and the FASTA, beside those with an expert's settings.

    python -m benchmarks auto DATA --work WORK [--parts counts warnings entrapment]

counts: first-peptide PSMs with the expert's settings and with --auto. All that the check
and the choices cost is one stage, whose share of each search's time is given.

warnings: searches without --auto that are wrong in one setting, and `human_hcd` with every
precursor 17 ppm too high.

entrapment: as the benchmark of that name, under --auto.
"""

import dataclasses
import tempfile
from collections import Counter, defaultdict

import pyarrow.compute as pc

from benchmarks.common import datasets, measure, ours
from benchmarks.common.ours import accepted
from benchmarks.identification import entrapment
from peplik.pipeline._spectra import SpectrumBatch, write_mgf

_CHEMISTRY = ("fixed_mod", "variable_mod", "enzyme", "specificity", "missed_cleavages")
_DRIFT_PPM = 17


def search(run, options, *flags):
    """With none of the expert's settings."""
    with tempfile.TemporaryDirectory(dir=options.work) as empty:
        inputs = [*run.files, "--fasta", run.fasta, "--cache-dir", empty]
        return ours.identify(["search", *inputs, *flags], options.work, options.cores)


def first_peptides(outcome, level=0.01):
    return len(accepted(outcome.tables["psms"], level).filter(pc.field("component") == 1))


def codes(outcome):
    return ", ".join(warning["code"] for warning in outcome.record["warnings"]) or "none"


def print_counts(options):
    rows, sums = [], Counter()
    for name in options.runs:
        run = datasets.load(name, options.data, options.work)
        expert, auto = search(run, options, *run.flags()), search(run, options, "--auto")
        counts = {
            (kind, level): first_peptides(outcome, level)
            for kind, outcome in {"expert": expert, "auto": auto}.items()
            for level in measure.LEVELS
        }
        counts["all", 0.01] = len(accepted(auto.tables["psms"]))
        sums.update(counts)
        choices = [
            each["value"] for each in auto.record["choices"] if each["setting"] in _CHEMISTRY
        ]
        chosen = " ".join(" ".join(v) if isinstance(v, list) else str(v) for v in choices)
        shares = " / ".join(f"{_checking(outcome):.0%}" for outcome in (expert, auto))
        rows.append([name, *_cells(counts), shares, codes(expert), chosen])
    header = ["Run", "Expert", "--auto", "Share at 1%", "With further peptides, at 1%"]
    rows.append(["Together", *_cells(sums), "", "", ""])
    header += ["The check's share", "The expert's warnings", "Chosen"]
    measure.print_table("First-peptide PSMs at 1% / 5% FDR", header, rows)


def _checking(outcome):
    seconds = outcome.record["seconds"]
    return seconds["Checking the settings"] / seconds["total"]


def _cells(counts):
    both = [
        " / ".join(f"{counts[kind, q]:,}" for q in measure.LEVELS) for kind in ("expert", "auto")
    ]
    share = counts["auto", 0.01] / max(counts["expert", 0.01], 1)
    return [*both, f"{share:.0%}", f"{counts['all', 0.01]:,}"]


def drifted(run, work, ppm):
    batch = datasets.combine_files(run.files)
    mz = pc.multiply(batch.table["precursor_mz"], 1 + 1e-6 * ppm)
    table = batch.table.drop_columns("precursor_mz").append_column("precursor_mz", mz)
    path = work / f"{run.name}-{ppm}ppm.mgf"
    write_mgf(path, SpectrumBatch(table, batch.peaks))
    return dataclasses.replace(run, files=(path,))


def print_warnings(options):
    hcd, qtof, large = (
        datasets.load(name, options.data, options.work)
        for name in ("human_hcd", "yeast_qtof", "human_large")
    )
    cases = {
        "human_hcd as one MGF": (drifted(hcd, options.work, 0),),
        f"The same, {_DRIFT_PPM} ppm off": (drifted(hcd, options.work, _DRIFT_PPM),),
        "yeast_qtof at 10 ppm": (qtof, "--precursor-tol", "10ppm"),
        "human_large without its label": (large,),
    }
    rows = []
    for case, (run, *flags) in cases.items():
        outcome = search(run, options, *flags)
        suggested = " ".join(warning["suggestion"] for warning in outcome.record["warnings"])
        rows.append([case, f"{first_peptides(outcome):,}", codes(outcome), suggested])
    measure.print_table("Without --auto", ["Case", "PSMs at 1%", "Warnings", "Suggested"], rows)


def print_entrapment(options):
    tallies = defaultdict(list)
    for name in options.runs:
        plain = datasets.load(name, options.data, options.work)
        run, marker = entrapment.with_foreign_proteins(plain, options.data, options.work)
        database = entrapment.Entrapment(run.fasta, marker)
        tables = search(run, options, "--auto").tables
        for table in ("psms", "peptides", "proteins"):
            for level in measure.LEVELS:
                rows = entrapment.accepted_rows(tables[table], level)
                tallies[table, level].append(database.tally(rows))
    rows = [[table, *entrapment.cells(each, level)] for (table, level), each in tallies.items()]
    measure.print_table("Entrapment, all runs together", ["Table", *entrapment.HEADER], rows)


def main():
    parts = {
        "counts": print_counts,
        "warnings": print_warnings,
        "entrapment": print_entrapment,
    }
    parser = datasets.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    for part in options.parts:
        parts[part](options)

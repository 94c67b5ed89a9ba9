"""Open searches: known modifications, the FDR among shifted hits, and speed beside Sage.

    python -m benchmarks open_search DATA --work WORK [--parts known entrapment sage]

known: human_hcd with --open and no modification given. A PSM of the ordinary search comes back if
its spectrum is accepted with the same sequence.

entrapment: as the benchmark of that name, for shifted PSMs alone, and for the unshifted ones.

sage: human_large from -150 to +500 Da, with each engine building its index. Sage is handed arrays,
and pays nothing for reading. It is always given the whole run.
"""

import pyarrow.compute as pc

from benchmarks.common import measure, ours
from benchmarks.common.ours import accepted
from benchmarks.identification import entrapment
from benchmarks.modifications import searches
from benchmarks.modifications.searches import leucine
from benchmarks.peers import sage
from peplik.jobs import Settings

_NOTHING_KNOWN = ("--open", "--fixed-mod", "none", "--variable-mod", "none")


def identified(psms):
    return {
        (hit["file"], hit["spectrum_index"], leucine(hit["sequence"])) for hit in psms.to_pylist()
    }


def print_known(options):
    run = searches.load("human_hcd", options)
    ordinary = accepted(searches.search(run, options).tables["psms"])
    tables = searches.search(run, options, *_NOTHING_KNOWN).tables
    rows = [
        [
            f"{peak['mass_shift']:+.4f}",
            peak["psms"],
            ", ".join(peak["residues"]),
            peak["explanation"],
        ]
        for peak in tables["mass_shifts"][:8].to_pylist()
    ]
    measure.print_table("The largest shifts", ["Da", "PSMs", "Residues", "Explanation"], rows)
    found, rows = accepted(tables["psms"]), []
    is_modified = pc.match_substring(pc.field("peptidoform"), "[")
    for kind, wanted in (("Modified", is_modified), ("Unmodified", ~is_modified)):
        known = identified(ordinary.filter(wanted))
        rows.append([kind, len(known), f"{len(known & identified(found)) / len(known):.1%}"])
    title = f"PSMs of the ordinary search ({len(ordinary):,}) in the open one ({len(found):,})"
    measure.print_table(title, ["Kind", "PSMs", "Come back"], rows)


def print_entrapment(options):
    rows = []
    for name, flags in (("human_hcd", _NOTHING_KNOWN), ("human_large", ("--open",))):
        plain = searches.load(name, options)
        run, marker = entrapment.with_foreign_proteins(plain, options.data, options.work)
        database = entrapment.Entrapment(run.fasta, marker)
        psms, is_shifted = (
            searches.search(run, options, *flags).tables["psms"],
            pc.field("mass_shift") != 0,
        )
        for kind, wanted in (("Shifted", is_shifted), ("Unshifted", ~is_shifted)):
            for level in measure.LEVELS:
                tally = database.tally(entrapment.accepted_rows(psms.filter(wanted), level))
                rows.append([name, kind, *entrapment.cells([tally], level)])
    measure.print_table("Entrapment in open searches", ["Run", "PSMs", *entrapment.HEADER], rows)


def print_sage(options):
    measure.keep_to(options.cores)
    run, rows = searches.load("human_large", options), []
    for name, flags in (("peplik", ()), ("peplik --open", ("--open",))):
        outcome = ours.search(run, options.work, options.cores, *flags)
        rows.append((name, len(accepted(outcome.tables["psms"])), outcome.cost))
    cost, _, hits = sage.search(run, options.work, options.cores, Settings.open_range)
    rows.append(("Sage, open", len(measure.accepted(hits, 0.01)), cost))
    cells = [
        [
            name,
            f"{psms:,}",
            f"{own.wall / cost.wall:.2f}",
            f"{own.cpu / cost.cpu:.2f}",
            measure.gigabytes(own),
        ]
        for name, psms, own in rows
    ]
    header = ["Search", "PSMs at 1%", "Time, to Sage's", "CPU time, to Sage's", "GB"]
    measure.print_table(f"human_large on {options.cores} cores", header, cells)


def main():
    parts = {"known": print_known, "entrapment": print_entrapment, "sage": print_sage}
    options = searches.parser(__doc__, parts).parse_args()
    for part in options.parts:
        parts[part](options)

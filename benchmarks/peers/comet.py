"""Comet (Debian's comet-ms) on the public runs: PSMs by E-value.

    python -m benchmarks comet DATA --work WORK

WORK/comet/RUN/ keeps the parameters and the top 10 as pepXML, PIN and text. The spectra that they
refer to are WORK/combined/RUN.mgf.
"""

import csv
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import datasets, measure

DECOY = "DECOY_"
# Comet's advice for low and for high resolution: bin width, bin offset, and 1 for no flanking bins
_FRAGMENTS = {"trap-cid": (1.0005, 0.4, 1), "qtof": (0.05, 0.0, 0), "hcd": (0.02, 0.0, 0)}
_FRAGMENTS["etd"] = _FRAGMENTS["trap-cid"]


class Results(NamedTuple):
    pepxml: Path
    pin: Path
    text: Path
    cost: measure.Cost | None  # None if an earlier search was reused


def parameters(run, fasta, losses):
    """What differs from the template that `comet-ms -p` writes."""
    width, offset, no_flanks = _FRAGMENTS[run.preset]
    label = datasets.TMT if run.tmt else 0.0
    return {
        "database_name": fasta,
        "clip_nterm_methionine": 0,  # its default, and less work than peplik does
        "decoy_search": 1,
        "decoy_prefix": DECOY,
        "peptide_mass_tolerance": run.tolerance,
        "peptide_mass_units": 2 if run.in_ppm else 0,
        "precursor_tolerance_type": int(run.in_ppm),  # a tolerance in Da is on the mass, not m/z
        "isotope_error": int(run.in_ppm),
        "peptide_length_range": "7 40",
        "max_variable_mods_in_peptide": 3,
        "add_K_lysine": label,
        "add_Nterm_peptide": label,
        "fragment_bin_tol": width,
        "fragment_bin_offset": offset,
        "theoretical_fragment_ions": no_flanks,
        **{f"use_{ion}_ions": int((ion in "CZ") == (run.preset == "etd")) for ion in "BYCZ"},
        "use_NL_ions": int(losses),
        "num_output_lines": 10,
        "output_txtfile": 1,
        "output_percolatorfile": 1,
    }


def search(run, work, cores, *, losses=False, again=False):
    """Search, unless the work folder holds the result of the same parameters and not `again`.

    `losses` adds water and ammonia losses to its b and y ions, which by default it leaves out.
    """
    folder = work / ("comet-losses" if losses else "comet") / run.name
    wanted = parameters(run, datasets.plain_fasta(run, work), losses)
    params, cost = folder / "comet.params", None
    if again or not params.exists() or _fill(params.read_text(), wanted) != params.read_text():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as name:
            draft = Path(name)
            measure.run(["comet-ms", "-p"], cwd=draft)
            template = (draft / "comet.params.new").read_text()
            (draft / params.name).write_text(_fill(template, {**wanted, "num_threads": cores}))
            spectra = _one_charge_each(datasets.combined_mgf(run, work).read_text())
            (draft / f"{run.name}.mgf").write_text(spectra)
            cost, _ = measure.run(["comet-ms", f"{run.name}.mgf"], cwd=draft)
            # The parameters go last, since they vouch for the rest.
            for kept in (*(run.name + end for end in (".pep.xml", ".pin", ".txt")), params.name):
                (draft / kept).replace(folder / kept)
    return Results(*(folder / (run.name + end) for end in (".pep.xml", ".pin", ".txt")), cost)


def _one_charge_each(mgf):
    """Of "2+ and 3+" Comet would try one charge only, so repeat such a spectrum for each."""
    entries = []
    for entry in mgf.split("END IONS\n")[:-1]:
        stated = re.search(r"^CHARGE=(.*)$", entry, re.MULTILINE)
        if stated is None:
            entries.append(entry)
        else:
            entries += [entry.replace(stated[0], f"CHARGE={z}") for z in stated[1].split(" and ")]
    return "END IONS\n".join([*entries, ""])


def _fill(template, values):
    lines = template.splitlines()
    keys = [line.partition("=")[0].strip() for line in lines]
    for key, value in values.items():
        lines[keys.index(key)] = f"{key} = {value}"
    return "\n".join(lines) + "\n"


def hits(results):
    """The first rank of each spectrum and charge, scored by E-value."""
    with results.text.open(newline="") as stream:
        next(stream)  # the version and the database
        rows = [row for row in csv.DictReader(stream, delimiter="\t") if row["num"] == "1"]
    found = []
    for row in rows:
        proteins = tuple(row["protein"].split(","))
        is_decoy = all(protein.startswith(DECOY) for protein in proteins)
        score = -float(row["e-value"])
        found.append(measure.Hit(row["scan"], score, is_decoy, row["plain_peptide"], proteins))
    return found


def first_ranks(results):
    """The same results, as if Comet had been asked for one hit a spectrum."""
    pepxml, pin = (path.with_name(f"top1-{path.name}") for path in (results.pepxml, results.pin))
    later_hit = r"(?s)(?<=</search_hit>)\s*<search_hit .*?(?=\s*</search_result>)"
    pepxml.write_text(re.sub(later_hit, "", results.pepxml.read_text()))
    header, *rows = results.pin.read_text().splitlines(keepends=True)
    pin.write_text(header + "".join(row for row in rows if row.partition("\t")[0].endswith("_1")))
    return results._replace(pepxml=pepxml, pin=pin)


def main():
    options = datasets.parser(__doc__).parse_args()
    rows = []
    for name in options.runs:
        found = hits(
            search(datasets.load(name, options.data, options.work), options.work, options.cores)
        )
        spectra = len({hit.spectrum for hit in found})
        rows.append([name, f"{spectra:,}", measure.both(measure.counts(found))])
    measure.print_table("Comet", ["Run", "Spectra with a hit", "PSMs at 1% / 5%"], rows)

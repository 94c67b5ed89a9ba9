"""Are site probabilities honest? Residues that cannot carry a modification, and published sites.

    python -m benchmarks sites DATA --work WORK [--parts alkylation oxidation phospho]

alkylation, oxidation: the modification is variable on its own residue and on A, L and G. A site is
wrong if it is on one of those three. Each modification of each accepted PSM is a site, at 1% FDR,
or 5% on the ion-trap runs. A probability is given the sequence, so the main count is of peptides
that have a true residue for each such modification. The last column adds the others, which are
wrong peptides or other modifications. The refit learns that those three residues are seldom
modified, so the test of what fragments alone say is the one with --no-refit.

phospho: the spectra of samples/phospho whose sites MaxQuant or LuciPHOr published, searched against
their own peptides. Those tools' sites are opinions, and not the truth.
"""

import csv
import itertools
import re
import xml.etree.ElementTree as ET

import numpy as np

from benchmarks.common import datasets, measure
from benchmarks.common.ours import accepted
from benchmarks.modifications import searches
from benchmarks.modifications.searches import leucine
from peplik.pipeline._scoring import placed_sites

_RUNS = {
    "human_large": ["human_large"],
    "human_hcd": ["human_hcd"],
    "Ion trap": ["bsa", "ecoli_trap", "yeast_trap"],
}
_BANDS = ((0.95, np.inf), (0.75, 0.95), (0.0, 0.75))


def decoy_residue_sites(run, options, name, residue, refit):
    """For each site: its probability, whether it is wrong, and whether it could have been right."""
    variable = {"Oxidation": "M", name: f"{residue}ALG"}
    fixed = ["Carbamidomethyl@C"] * (name == "Oxidation") + [f"{datasets.TMT}@K,N-term"] * run.tmt
    flags = [word for each in fixed or ["none"] for word in ("--fixed-mod", each)]
    flags += [word for each in variable.items() for word in ("--variable-mod", "@".join(each))]
    unlabelled = datasets.Run(run.name, run.files, run.fasta, run.preset, run.precursor_tol)
    psms = searches.search(unlabelled, options, *flags, refit).tables["psms"]
    for hit in accepted(psms, 0.05 if run.preset == "trap-cid" else 0.01).to_pylist():
        sequence, text = hit["sequence"], hit["site_probabilities"]
        own = [each for each in (placed_sites(text) if text else []) if each[1] == name]
        for site, _, probability in own:
            yield (
                probability or 0.0,
                sequence[site - 1] != residue,
                sequence.count(residue) >= len(own),
            )


def print_decoy_residues(options, name, residue):
    rows = []
    for (label, names), refit in itertools.product(_RUNS.items(), ("--refit", "--no-refit")):
        runs = [searches.load(each, options) for each in names]
        sites = [
            site for run in runs for site in decoy_residue_sites(run, options, name, residue, refit)
        ]
        probability, is_wrong, is_possible = map(np.array, zip(*sites, strict=True))
        for low, high in _BANDS:
            band = (probability >= low) & (probability < high)
            fair = band & is_possible
            rows.append(
                [
                    f"{label}, {refit}",
                    f"{low} to {min(high, 1):g}",
                    f"{fair.sum():,} ({fair.sum() / is_possible.sum():.1%})",
                    f"{(1 - probability[fair]).sum():.1f}",
                    f"{is_wrong[fair].sum()} ({is_wrong[fair].sum() / max(fair.sum(), 1):.1%})",
                    f"{is_wrong[band].sum():,} of {band.sum():,}",
                ]
            )
    header = ["Run", "Probability", "Sites", "Expected wrong", "Wrong", "Wrong, of any peptide"]
    measure.print_table(f"{name} on {residue}, A, L and G", header, rows)


def _phosphosites(modified):
    """The residues, and the places of the phosphates among them, from 1."""
    marked = re.sub(r"\((?:[^()]|\([^()]*\))*\)", lambda tag: "#" * ("Phospho" in tag[0]), modified)
    pieces = marked.strip("_.").split("#")
    return "".join(pieces), tuple(np.cumsum([len(each) for each in pieces[:-1]]).tolist())


def published(folder):
    """By spectrum file and scan: the tool, whether it is sure, the sequence and its sites."""
    found = {}
    for table, spectra in (("msms_sample", "mgf_demo"), ("msms_sample_multi", "mgf_multi_demo")):
        with (folder / f"{table}.txt").open(encoding="utf-8") as file:
            for row in csv.DictReader(file, delimiter="\t"):
                sequence, sites = _phosphosites(row["Modified sequence"])
                scores = re.findall(r"\(([\d.]+)\)", row["Phospho (STY) Probabilities"])
                is_sure = sorted(map(float, scores))[-len(sites)] >= 0.75
                key = folder / f"{spectra}.mgf", int(row["Scan number"])
                found[key] = "MaxQuant", is_sure, sequence, sites
    for result in ET.parse(folder / "LuciphorAdapter_1_output.idXML").iter("PeptideIdentification"):
        hit, scan = result.find("PeptideHit"), int(result.get("spectrum_reference").split("=")[-1])
        rate = hit.find("UserParam[@name='Luciphor_local_flr']")
        is_sure = rate is not None and float(rate.get("value")) <= 0.25
        key = folder / "LuciphorAdapter_1_input.mzML", scan
        found[key] = "LuciPHOr", is_sure, *_phosphosites(hit.get("sequence"))
    return {key: each for key, each in found.items() if each[3]}


def print_phospho(options):
    theirs, fasta = published(options.data / "samples" / "phospho"), options.work / "phospho.fasta"
    datasets.write_fasta(fasta, enumerate(sorted({each[2] for each in theirs.values()})))
    run = datasets.Run("phospho", tuple(sorted({key[0] for key in theirs})), fasta, "hcd", "20ppm")
    flags = ["--variable-mod", "Phospho@STY", "--variable-mod", "Oxidation@M"]
    flags += ["--max-variable-mods", "5", "--enzyme", "trypsin/p"]
    psms = searches.search(run, options, *flags).tables["psms"].to_pylist()
    best = {(hit["file"], hit["scan"]): hit for hit in psms if hit["rank"] == 1}
    rows = []
    for (file, scan), (tool, is_sure, sequence, sites) in theirs.items():
        hit, ours = best.get((str(file), scan)), ["no hit", ""]
        if hit and leucine(hit["sequence"]) == leucine(sequence) and hit["site_probabilities"]:
            placed = placed_sites(hit["site_probabilities"])
            own = tuple(site for site, name, _ in placed if name == "Phospho")
            ours = ["the same" if own == sites else own, f"{hit['localisation_probability']:.2f}"]
            if len(own) != len(sites):
                ours = [f"the precursor has {len(own)}", ""]
        rows.append([tool, scan, sequence, sites, "yes" if is_sure else "no", *ours])
    header = ["Tool", "Scan", "Peptide", "Its sites", "Sure", "peplik's sites", "Probability"]
    measure.print_table("Published phosphorylation sites", header, rows)


def main():
    parts = {
        "alkylation": lambda options: print_decoy_residues(options, "Carbamidomethyl", "C"),
        "oxidation": lambda options: print_decoy_residues(options, "Oxidation", "M"),
        "phospho": print_phospho,
    }
    options = searches.parser(__doc__, parts).parse_args()
    for part in options.parts:
        parts[part](options)

"""mzTab 1.0: a summary of the protein groups, their amounts, and each spectrum's best hits."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from peplik.conf._chemistry import C_TERM, N_TERM
from peplik.pipeline._exports._escape import inert, printable
from peplik.pipeline._exports._groups import Group
from peplik.pipeline._exports._hits import (
    Hit,
    calculated_mz,
    evidence_of,
    modifications_of,
    spectra,
)
from peplik.pipeline._exports._quantities import Sample, quantities_of, sample_names, samples_of
from peplik.pipeline._exports._search import Declared, Search, describe_search
from peplik.pipeline._exports._vocabulary import file_terms, parameter, spectrum_reference
from peplik.pipeline._scoring import placed_sites
from peplik.pipeline._tables import PROTEIN_SCHEMA, read_rows

# OpenMS cannot write again a file with several, so the q-value and pep are optional columns.
_PSM_SCORES = {"score": "search engine specific score"}
_PROTEIN_SCORES = {
    "score": "search engine specific score for protein groups",
    "q_value": "protein group-level q-value",
}
_PSM_OPTIONS = (
    "q_value",
    "pep",
    "component",
    "mass_shift",
    "localisation_probability",
    "site_probabilities",
)
_PROTEIN_OPTIONS = ("genes", "pep", "peptides", "accepted_psms", "is_contaminant")
_TERMINI = {N_TERM: "N-term", C_TERM: "C-term"}
# OpenMS refuses a whole file for one CHEMMOD with a minus sign. The ProForma column has the mass.
_ANY_MODIFICATION = "MOD:00000"
_ABUNDANCES = ("", "stdev_", "std_error_")
_SOURCE = ("database", "database_version", "search_engine")


def mztab(folder: Path, fdr: float | None) -> Iterator[str]:
    search, samples = describe_search(folder, fdr), samples_of(folder, "proteins")
    for key, value in _metadata(search, samples):
        yield _line("MTD", [key, value])
    database = ", ".join(Path(path).name for path in search.databases) or None
    source = [database, None, _software(search)]
    yield from _section("PRH", _protein_header(samples), _proteins(folder, fdr, samples, source))
    yield from _section("PSH", _psm_header(), _psms(folder, fdr, search, source))


def _section(prefix: str, header: Sequence[str], lines: Iterator[str]) -> Iterator[str]:
    if first := next(lines, None):
        yield from itertools.chain(["\n", _line(prefix, header), first], lines)


def _line(prefix: str, values: Iterable[object]) -> str:
    return "\t".join([prefix, *map(_cell, values)]) + "\n"


def _cell(value: object) -> str:
    if isinstance(value, list):
        value = ",".join(filter(None, value))
    if isinstance(value, str):
        return value if value == "-" else inert(value) or "null"
    if isinstance(value, float):
        return f"{value:.11g}" if math.isfinite(value) else "null"
    return "null" if value is None else str(int(value) if isinstance(value, bool) else value)


def _software(search: Search) -> str:
    return parameter("analysis software", f"peplik {search.version}")


def _metadata(search: Search, samples: Sequence[Sample]) -> Iterator[tuple[str, str]]:
    yield "mzTab-version", "1.0.0"
    yield "mzTab-mode", "Summary"
    yield "mzTab-type", "Quantification" if samples else "Identification"
    yield "description", "Peptides and proteins identified by peplik"
    yield "software[1]", _software(search)
    for kind, scores in (("protein", _PROTEIN_SCORES), ("psm", _PSM_SCORES)):
        for number, name in enumerate(scores.values(), 1):
            yield f"{kind}_search_engine_score[{number}]", parameter(name)
    for kind in ("fixed", "variable"):
        declared = [each for each in search.modifications if each.fixed == (kind == "fixed")]
        if not declared:
            yield f"{kind}_mod[1]", parameter(f"No {kind} modifications searched")
        for number, each in enumerate(declared, 1):
            yield f"{kind}_mod[{number}]", _declaration(each)
            yield f"{kind}_mod[{number}]-site", _TERMINI.get(each.site, each.site)
    if samples:
        yield (
            "protein-quantification_unit",
            "[PRIDE, PRIDE:0000330, Arbitrary quantification unit, ]",
        )
    for number, file in enumerate(search.runs or search.paths, 1):
        kind, naming = file_terms(file)
        yield f"ms_run[{number}]-format", parameter(kind)
        yield f"ms_run[{number}]-location", Path(search.paths.get(file, file)).absolute().as_uri()
        yield f"ms_run[{number}]-id_format", parameter(naming)
    for number, name in enumerate(sample_names(samples), 1):
        yield f"study_variable[{number}]-description", name


def _declaration(declared: Declared) -> str:
    if known := declared.known:
        name = f'"{known.name}"' if "," in known.name else known.name
        return f"[UNIMOD, UNIMOD:{known.unimod}, {name}, ]"
    return f"[CHEMMOD, CHEMMOD:{declared.mass:+}, unknown modification, ]"


def _protein_header(samples: Sequence[Sample]) -> list[str]:
    return [
        *("accession", "description", "taxid", "species", *_SOURCE),
        *(f"best_search_engine_score[{n}]" for n, _ in enumerate(_PROTEIN_SCORES, 1)),
        *("ambiguity_members", "modifications", "protein_coverage"),
        *(
            f"protein_abundance_{part}study_variable[{number}]"
            for number, _ in enumerate(samples, 1)
            for part in _ABUNDANCES
        ),
        *(f"opt_global_{name}" for name in _PROTEIN_OPTIONS),
        "opt_global_cv_PRIDE:0000303_decoy_hit",
    ]


def _proteins(
    folder: Path, fdr: float | None, samples: Sequence[Sample], source: Sequence[object]
) -> Iterator[str]:
    for rows in read_rows(folder, PROTEIN_SCHEMA, fdr=fdr):
        amounts = quantities_of(folder, "proteins", rows, samples)
        for group, own in zip(rows.to_pylist(), amounts, strict=True):
            yield _line("PRT", _protein(group, own.tolist(), source))


def _protein(group: Group, amounts: list[float], source: Sequence[object]) -> list[object]:
    accession, *others = group["proteins"]
    return [
        *(accession, (group["descriptions"] or [None])[0], None, None, *source),
        *(group[name] for name in _PROTEIN_SCORES),
        *(others, None, group["coverage"]),
        *(value for amount in amounts for value in (amount, None, None)),
        *(group[name] for name in (*_PROTEIN_OPTIONS, "is_decoy")),
    ]


def _psm_header() -> list[str]:
    return [
        *("sequence", "PSM_ID", "accession", "unique", *_SOURCE),
        *(f"search_engine_score[{n}]" for n, _ in enumerate(_PSM_SCORES, 1)),
        *("modifications", "retention_time", "charge", "exp_mass_to_charge"),
        *("calc_mass_to_charge", "spectra_ref", "pre", "post", "start", "end"),
        *(f"opt_global_{name}" for name in _PSM_OPTIONS),
        "opt_global_cv_MS:1000889_peptidoform_sequence",
        "opt_global_cv_MS:1002217_decoy_peptide",
    ]


def _psms(
    folder: Path, fdr: float | None, search: Search, source: Sequence[object]
) -> Iterator[str]:
    """The format has no ranks, so it gets the best hits alone: a row for each of their proteins."""
    runs = {file: number for number, file in enumerate(search.runs, 1)}
    best = (hit for hits in spectra(folder, fdr) for hit in hits if hit["rank"] == 1)
    for number, hit in enumerate(best, 1):
        evidence = evidence_of(hit)
        shared = [
            *(len(evidence) == 1, *source, *(hit[name] for name in _PSM_SCORES)),
            *(_modifications(hit), hit["retention_time"], hit["charge"], hit["precursor_mz"]),
            *(
                calculated_mz(hit),
                f"ms_run[{runs[hit['file']]}]:{printable(spectrum_reference(hit))}",
            ),
        ]
        options = [hit[name] for name in (*_PSM_OPTIONS, "peptidoform", "is_decoy")]
        for protein, start, end, before, after in evidence:
            place = (before, after, start, end)
            yield _line("PSM", [hit["sequence"], number, protein, *shared, *place, *options])


def _modifications(hit: Hit) -> list[str]:
    text, listed = hit["site_probabilities"], []
    sites = placed_sites(text) if text else []
    chances = [(at, modifications_of(f"X[{name}]")[0].mass, chance) for at, name, chance in sites]
    for at, _, mass, known in hit["modifications"]:
        chance = next((p for place, m, p in chances if place == at and abs(m - mass) < 1e-3), None)
        sure = "" if chance is None else parameter("modification probability", chance)
        unnamed = f"CHEMMOD:{mass:+}" if mass > 0 else _ANY_MODIFICATION
        listed.append(f"{at}{sure}-{f'UNIMOD:{known.unimod}' if known else unnamed}")
    return listed

"""pepXML, schema 1.22."""

import datetime
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from peplik.conf._chemistry import (
    ALPHABET,
    C_TERM,
    N_TERM,
    RESIDUE_MASSES,
    formula_mass,
)
from peplik.pipeline._exports._escape import start_tag, tag
from peplik.pipeline._exports._hits import (
    EXTRAS,
    SCORES,
    Hit,
    by_site,
    evidence_of,
    observed_mass,
    spectra,
)
from peplik.pipeline._exports._runs import Run, split_name
from peplik.pipeline._exports._search import Declared, Search, describe_search
from peplik.pipeline._exports._vocabulary import ENZYME_TERMS

# pepXML states the mass of a residue or terminal group together with its modification.
_UNMODIFIED = dict(zip(ALPHABET, RESIDUE_MASSES, strict=True))
_UNMODIFIED |= {N_TERM: formula_mass("H"), C_TERM: formula_mass("O H")}
# The one analysis in which readers look for the probability of an engine that they do not know.
_PROBABILITY = "peptideprophet"
_TERMINI = {N_TERM: "n", C_TERM: "c"}
_READERS_NAMES = {name: ENZYME_TERMS[name] for name in ("glu-c", "pepsin", "elastase")}
_SPECIFICITIES = {"full": ("specific", 2), "semi": ("semispecific", 1), "none": ("nonspecific", 0)}


def pepxml(folder: Path, fdr: float | None, name: str) -> Iterator[str]:
    search = describe_search(folder, fdr, by_site)
    finished = (folder / "psms.parquet").stat().st_mtime
    time = datetime.datetime.fromtimestamp(finished, datetime.UTC).isoformat(timespec="seconds")
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield start_tag(
        "msms_pipeline_analysis",
        xmlns="http://regis-web.systemsbiology.net/pepXML",
        date=time,
        summary_xml=name,
    )
    if search.rated:
        version = f"peplik {search.version}"
        summary = _probability_summary(name, version)
        yield tag("analysis_summary", summary, analysis=_PROBABILITY, time=time, version=version)
    bases = Counter(split_name(file)[0] for file in search.runs)
    index = itertools.count(1)
    runs = itertools.groupby(spectra(folder, fdr), lambda hits: hits[0]["file"])
    for file, run in runs:
        base, extension = split_name(file)
        base = base if bases[base] == 1 else file
        yield start_tag("msms_run_summary", base_name=base, raw_data_type="raw", raw_data=extension)
        yield _sample_enzyme(search) + _search_summary(search, base)
        if search.rated:
            yield tag("analysis_timestamp", analysis=_PROBABILITY, time=time, id=1)
        for hits in run:
            # A query has one precursor, so each peptide and each charge that was tried gets one.
            queries = defaultdict(list)
            for hit in hits:
                queries[hit["component"], hit["charge"]].append(hit)
            for listed in queries.values():
                yield _query(listed, search.runs[file], next(index))
        yield "</msms_run_summary>\n"
    yield "</msms_pipeline_analysis>\n"


def _probability_summary(name: str, version: str) -> str:
    """Skyline reads the probabilities only of a file that has this."""
    content = tag("inputfile", name=name)
    return tag("peptideprophet_summary", content, version=version, author="peplik", min_prob=0)


def _sample_enzyme(search: Search) -> str:
    """OpenMS refuses a file without the name of one enzyme that it knows. The rules say more."""
    rules = [
        tag(
            "specificity", cut=cut, no_cut=(sense == "C" and enzyme.not_before) or None, sense=sense
        )
        for enzyme in search.enzymes
        for cut, sense in ((enzyme.after, "C"), (enzyme.before, "N"))
        if cut
    ]
    known = [enzyme.name for enzyme in search.enzymes if enzyme.name in ENZYME_TERMS]
    return tag(
        "sample_enzyme",
        "".join(rules),
        name=_READERS_NAMES.get(known[0], known[0]) if known else "unspecific cleavage",
        description=search.settings["enzyme"] if search.enzymes else "not known",
        fidelity=_SPECIFICITIES[search.settings["specificity"] if search.enzymes else "none"][0],
    )


def _search_summary(search: Search, base: str) -> str:
    parts = [tag("search_database", local_path=path, type="AA") for path in search.databases[:1]]
    if len(search.enzymes) == 1 and search.enzymes[0].name in ENZYME_TERMS:
        parts.append(
            tag(
                "enzymatic_search_constraint",
                enzyme=_READERS_NAMES.get(search.enzymes[0].name, search.enzymes[0].name),
                max_num_internal_cleavages=search.settings["missed_cleavages"],
                min_number_termini=_SPECIFICITIES[search.settings["specificity"]][1],
            )
        )
    parts += map(_declaration, sorted(search.modifications, key=lambda m: m.site in _TERMINI))
    parts += (
        tag("parameter", name=name, value=",".join(map(str, v)) if isinstance(v, list) else v)
        for name, v in search.settings.items()
        if v is not None
    )
    return tag(
        "search_summary",
        "".join(parts),
        base_name=base,
        search_engine="peplik",
        search_engine_version=search.version,
        precursor_mass_type="monoisotopic",
        fragment_mass_type="monoisotopic",
        search_id=1,
    )


def _declaration(declared: Declared) -> str:
    site, mass, fixed, known = declared
    common = {
        "massdiff": mass,
        "mass": _total(site, mass),
        "variable": "N" if fixed else "Y",
        "description": known.name if known else None,
    }
    if site in _TERMINI:
        return tag("terminal_modification", terminus=_TERMINI[site], protein_terminus="N", **common)
    return tag("aminoacid_modification", aminoacid=site, **common)


def _total(site: str, mass: float) -> float:
    return round(_UNMODIFIED[site] + mass, 6)


def _query(hits: list[Hit], run: Run, index: int) -> str:
    first = hits[0]
    scan, component = run.number_of(first), first["component"]
    name = run.name if component == 1 else f"{run.name}_component{component}"
    return tag(
        "spectrum_query",
        tag("search_result", "".join(map(_search_hit, hits)), search_id=1),
        spectrum=f"{name}.{scan:05}.{scan:05}.{first['charge']}",
        spectrumNativeID=first["spectrum_id"] or None,
        start_scan=scan,
        end_scan=scan,
        precursor_neutral_mass=observed_mass(first),
        assumed_charge=first["charge"],
        index=index,
        retention_time_sec=first["retention_time"],
    )


def _search_hit(hit: Hit) -> str:
    protein, *others = (
        {"protein": each.protein, "peptide_prev_aa": each.before, "peptide_next_aa": each.after}
        for each in evidence_of(hit)
    )
    parts = [tag("alternative_protein", **other) for other in others]
    if hit["modifications"]:
        parts.append(_modification_info(hit))
    parts += (tag("search_score", name=n, value=hit[n]) for n in SCORES if hit[n] is not None)
    if hit["pep"] is not None:
        probability = tag("peptideprophet_result", probability=1 - hit["pep"])
        parts.append(tag("analysis_result", probability, analysis=_PROBABILITY, id=1))
    parts += (tag("parameter", name=n, value=hit[n]) for n in EXTRAS if hit[n] is not None)
    return tag(
        "search_hit",
        "".join(parts),
        hit_rank=hit["rank"],
        peptide=hit["sequence"],
        **protein,
        num_tot_proteins=1 + len(others),
        num_matched_ions=hit["matched_peaks"],
        calc_neutral_pep_mass=hit["peptide_mass"],
        massdiff=round(observed_mass(hit) - hit["peptide_mass"], 6),
        num_missed_cleavages=hit["missed_cleavages"],
    )


def _modification_info(hit: Hit) -> str:
    tokens, residues, termini = ["", *hit["sequence"], ""], [], {}
    for position, site, mass, _ in by_site(hit["modifications"]):
        total = _total(site, mass)
        tokens[position] = f"{_TERMINI.get(site, site)}[{total:.0f}]"
        if site in _TERMINI:
            termini[f"mod_{_TERMINI[site]}term_mass"] = total
        else:
            residues.append(tag("mod_aminoacid_mass", position=position, mass=total))
    return tag("modification_info", "".join(residues), modified_peptide="".join(tokens), **termini)

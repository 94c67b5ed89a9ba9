"""How a result was obtained, as the headers of the exports state it."""

from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from peplik.conf._chemistry import C_TERM, N_TERM, Modification
from peplik.conf._enzymes import Enzyme, parse_enzyme
from peplik.conf._errors import InputError
from peplik.conf._modifications import parse_modifications
from peplik.conf._settings import Settings
from peplik.pipeline._exports._hits import Placed, modifications_of
from peplik.pipeline._exports._runs import Run, runs_of
from peplik.pipeline._tables import PSM_SCHEMA, read_rows, read_run

_SAME_MASS = 1e-4


class Declared(NamedTuple):
    """A modification of the search."""

    site: str  # a residue letter, N_TERM or C_TERM
    mass: float
    fixed: bool
    known: Modification | None


class Search(NamedTuple):
    """The settings and inputs of a finished result, for the header of an export."""

    version: str
    settings: dict[str, Any]
    databases: list[str]  # FASTA files or a library; none when rescoring without either
    is_fasta: bool
    enzymes: tuple[Enzyme, ...]  # none unless peplik digested the proteins itself
    runs: dict[str, Run]
    paths: dict[str, str]  # of the spectrum files, by their names in the tables
    modifications: list[Declared]
    rated: bool  # whether there are q-values
    fdr: float  # at which a row counts as accepted


def describe_search(
    folder: Path,
    fdr: float | None,
    arranged: Callable[[Iterable[Placed]], Iterable[Placed]] = tuple,
) -> Search:
    """Of the hits within any `fdr`. `arranged` is how the format lists modifications."""
    run = read_run(folder)
    try:
        settings, version = dict(run["settings"]), str(run["versions"]["peplik"])
        inputs = [(each["role"], each["path"]) for each in run["inputs"]]
        rules = parse_modifications(tuple(settings["fixed_mod"]))
        roles = {role for role, _ in inputs}
        digested = "fasta" in roles and "psms" not in roles
        enzymes = parse_enzyme(settings["enzyme"]) if digested else ()
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder / 'run.json'}: incomplete: {error!r}") from error
    sites: Counter[str] = Counter()
    found: Counter[tuple[str, float, Modification | None]] = Counter()
    rated = False
    columns = ["peptidoform", "sequence", "q_value", "mass_shift"]
    for rows in read_rows(folder, PSM_SCHEMA, columns, fdr):
        rated |= rows["q_value"].null_count < len(rows)
        sites.update("".join(rows["sequence"].to_pylist()))
        sites.update({N_TERM: len(rows), C_TERM: len(rows)})
        for text, shift in zip(*(rows[name].to_pylist() for name in columns[::3]), strict=True):
            # The shifts of an open search are as many as its hits, and were not asked for.
            asked = (m for m in modifications_of(text) if abs(m.mass - (shift or 0)) > _SAME_MASS)
            found.update(each[1:] for each in arranged(asked))

    # Readers put a fixed modification on every site, so only one that is on every site may be
    # called fixed. That fails for another engine's hits, and where two modifications compete.
    declared = [
        Declared(
            site,
            mass,
            count == sites[site] and any(abs(rule.mass - mass) < _SAME_MASS for rule in rules),
            known,
        )
        for (site, mass, known), count in found.items()
    ]
    return Search(
        version,
        settings,
        [path for role, path in inputs if role in ("fasta", "library")],
        "fasta" in roles,
        enzymes,
        runs_of(folder),
        spectrum_paths(run),
        sorted(declared, key=lambda each: each[:2]),
        rated,
        accepted_level(run, fdr),
    )


def spectrum_paths(run: dict[str, Any]) -> dict[str, str]:
    spectra = (each for each in run.get("inputs", ()) if each["role"] == "spectra")
    return {each.get("name", each["path"]): each["path"] for each in spectra}


def accepted_level(run: dict[str, Any], fdr: float | None) -> float:
    """`fdr`, or else the result's own."""
    return float(run.get("settings", {}).get("fdr", Settings.fdr) if fdr is None else fdr)

"""How a result was obtained, as the headers of the XML formats state it."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from peplik.conf._chemistry import C_TERM, N_TERM
from peplik.conf._errors import InputError
from peplik.conf._modifications import parse_modifications
from peplik.pipeline._exports._hits import modifications_of
from peplik.pipeline._tables import read_batches, read_run

_SAME_MASS = 1e-4


class Declared(NamedTuple):
    """A modification of the search."""

    site: str  # a residue letter, N_TERM or C_TERM
    mass: float
    fixed: bool


class Search(NamedTuple):
    """The settings and inputs of a finished result, for the header of an export."""

    version: str
    settings: dict[str, Any]
    databases: list[str]  # FASTA files or a library; none when rescoring
    enzyme: str | None  # None unless peplik digested the proteins itself
    files: list[str]
    modifications: list[Declared]
    rated: bool  # whether there are q-values


def describe_search(folder: Path) -> Search:
    run = read_run(folder)
    try:
        settings, version = dict(run["settings"]), str(run["versions"]["peplik"])
        inputs = [(each["role"], each["path"]) for each in run["inputs"]]
        rules = parse_modifications(tuple(settings["fixed_mod"]))
        enzyme = settings["enzyme"] if "fasta" in dict(inputs) else None
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder / 'run.json'}: incomplete: {error!r}") from error
    files: dict[str, None] = {}
    sites: Counter[str] = Counter()
    found: Counter[tuple[str, float]] = Counter()
    rated = False
    for batch in read_batches(folder, "psms", ["file", "peptidoform", "sequence", "q_value"]):
        files.update(dict.fromkeys(batch["file"].unique().to_pylist()))
        rated |= batch["q_value"].null_count < len(batch)
        sites.update("".join(batch["sequence"].to_pylist()))
        sites.update({N_TERM: len(batch), C_TERM: len(batch)})
        found.update(
            (m.site, m.mass) for each in modifications_of(batch["peptidoform"]) for m in each
        )

    # Readers put a fixed modification on every site, so only one that is on every site may be
    # called fixed. That fails for another engine's hits, and where two modifications stack.
    def is_fixed(site: str, mass: float) -> bool:
        return found[site, mass] == sites[site] and any(
            abs(rule.mass - mass) < _SAME_MASS for rule in rules
        )

    return Search(
        version,
        settings,
        [path for role, path in inputs if role in ("fasta", "library")],
        enzyme,
        list(files),
        [Declared(site, mass, is_fixed(site, mass)) for site, mass in sorted(found)],
        rated,
    )

"""The many ways that tools write a modified peptide, rewritten as ProForma with signed masses."""

import functools
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._chemistry import (
    ALPHABET,
    C_TERM,
    N_TERM,
    RESIDUE_MASSES,
    formula_mass,
    modification_named,
    modification_near,
    modifications,
)
from peplik.kernels._arrays import Floats, owners

# What a residue-inclusive mass holds besides the modification.
BASE_MASSES = {
    **dict(zip(ALPHABET, RESIDUE_MASSES, strict=True)),
    N_TERM: formula_mass("H"),
    C_TERM: formula_mass("O H"),
}
_MAX_TEXT = 4000
_TAG = r"\[[^\[\]]*\]|\((?:[^()]|\([^()]*\))*\)|\{[^{}]*\}|[+-][0-9]+(?:\.[0-9]+)?|[*#@^~$%!&]"
_TAGS = re.compile(_TAG)
_SITE = rf"(?:^n?|[A-Z]|c|-)(?:{_TAG})+"
_NUMBER = re.compile(r"[+-]?(?:\d{1,6}\.?(\d*)|\.(\d+))", re.ASCII)
_FLANK = r"[A-Za-z*_-]"
_SHORT_NAMES = {"o": "Oxidation", "am": "Amidated", "pyro-cmc": "Pyro-carbamidomethyl"}


class Rewritten(NamedTuple):
    """Peptides rewritten as ProForma. `texts` and `slack` (Da) have an entry for each."""

    texts: pa.Array
    slack: Floats  # how far snapping has moved each peptide's mass, at most
    unknown: dict[int, list[str]]  # by row, the marks such as "M*" that were left out unexplained


def snap(written: str, site: str, base: float = 0.0) -> float:
    """The named modification that the number `written`, less `base`, is a rounding of."""
    decimals = len(written.partition(".")[2].rstrip("0"))
    tolerance = (0.5, 0.1, 0.011, 0.0011)[decimals] if decimals < 4 else 0.0006
    mass = float(written) - base
    if abs(mass) < 0.002 or (base and abs(mass) < tolerance):
        return 0.0
    known = modification_near(mass, site, tolerance)
    if not known and decimals > 1:
        known = modification_near(mass, N_TERM, tolerance)
    if not known and site == N_TERM:
        known = modification_near(mass, "C", min(tolerance, 0.011))
    return known.mass if known else mass


def rewrite(texts: pa.Array, symbols: Mapping[str, str], inclusive: bool = False) -> Rewritten:
    """Rewrite peptides. With `inclusive`, a number without a sign includes its residue."""
    texts = _without_flanks(texts.fill_null(""))
    texts = pc.if_else(pc.less(pc.binary_length(texts), _MAX_TEXT), texts, "?")
    if pc.any(pc.match_substring(texts, "-")).as_py():
        texts = pc.replace_substring_regex(texts, rf"^(n?(?:{_TAG})+)-([A-Z])", r"\1\2")
    # Plain residues then stand at even places, and modified sites at odd ones.
    split = pc.split_pattern(pc.replace_substring_regex(texts, _SITE, "\0\\0\0"), "\0")
    offsets, pieces = split.offsets.to_numpy(), split.flatten()
    row = owners(offsets)
    is_site = (np.arange(len(pieces)) - offsets[row]) % 2 == 1
    sites = pieces.filter(is_site).dictionary_encode()
    row, kind = row[is_site], sites.indices.to_numpy()
    read = [_rewrite_site(site, symbols, inclusive) for site in sites.dictionary.to_pylist()]
    spelled = pa.array([text for text, _, _ in read], pa.string()).take(kind)
    pieces = pc.replace_with_mask(pieces, pa.array(is_site), spelled)
    slack = np.bincount(row, np.array([moved for _, moved, _ in read])[kind], len(texts))
    unknown: dict[int, list[str]] = {}
    for place in np.flatnonzero(np.array([bool(marks) for _, _, marks in read], bool)[kind]):
        unknown.setdefault(int(row[place]), []).extend(read[kind[place]][2])
    joined = pc.binary_join(pa.ListArray.from_arrays(offsets, pieces), "")
    return Rewritten(joined, slack.astype(np.float64), unknown)


def _without_flanks(texts: pa.Array) -> pa.Array:
    texts = pc.utf8_trim_whitespace(texts)
    flanked = pc.match_substring_regex(texts, rf"^{_FLANK}\..+\.{_FLANK}$")
    texts = pc.if_else(flanked, pc.utf8_slice_codeunits(texts, 2, -2), texts)
    return pc.replace_substring(pc.utf8_trim(texts, "_"), "_(", "-(")


def _rewrite_site(
    written: str, symbols: Mapping[str, str], inclusive: bool
) -> tuple[str, float, list[str]]:
    is_tag = _TAGS.match(written) is not None
    prefix, tags = ("", written) if is_tag else (written[:1], written[1:])
    site = {"": N_TERM, "n": N_TERM, "c": C_TERM, "-": C_TERM}.get(prefix, prefix)
    total, moved, unknown = 0.0, 0.0, []
    for tag in _TAGS.findall(tags):
        word = symbols.get(site + tag) or (tag[1:-1].strip() if tag[0] in "[({" else tag)
        if _NUMBER.fullmatch(word):
            base = BASE_MASSES[site] if inclusive and word[0] not in "+-" else 0.0
            mass = snap(word, site, base)
            moved += abs(float(word) - base - mass)
        elif (named := tag_mass(tag, site)) is not None:
            mass = named
        else:
            unknown.append(site + tag)
            continue
        total += mass
    text = f"[{total:+.6f}]" if total else ""
    if site not in (N_TERM, C_TERM):
        return site + text, moved, unknown
    return text and (f"{text}-" if site == N_TERM else f"-{text}"), moved, unknown


@functools.lru_cache(1024)
def code_meanings(tag: str, sites: str) -> tuple[float, ...]:
    """The masses that a tag such as `(de)` may stand for at any of `sites`, the likeliest first.

    Old versions of MaxQuant write the first two letters of a modification's name.
    """
    if not re.fullmatch(r"\([a-z]{2}\)", tag):
        return ()
    code = tag[1:-1]
    known = [
        mod
        for mod in modifications()
        if {*sites, sites} & {*mod.sites, *mod.common_sites}
        and any(name.lower().startswith(code) for name in (mod.name, *mod.aliases))
    ]
    known.sort(key=lambda mod: (code not in mod.aliases, not mod.common_sites, mod.unimod))
    return tuple(dict.fromkeys(mod.mass for mod in known))


def tag_mass(tag: str, site: str) -> float | None:
    """The mass of `(ox)`, `[UNIMOD:35]`, `(Oxidation (M))` or `[Oxidation|+15.9949]`."""
    if meanings := code_meanings(tag, site):
        return meanings[0]
    for choice in tag[1:-1].strip().split("|"):
        for name in (choice, choice.partition(" (")[0], _SHORT_NAMES.get(choice.lower(), "")):
            if known := modification_named(name):
                return known.mass
        if choice.startswith(("+", "-")) and _NUMBER.fullmatch(choice):
            return float(choice)
    return None


def tagged(sequence: str, tags: Mapping[int, str]) -> str:
    """`sequence` with a tag after each position, from 1. The termini are 0 and length + 1."""
    if not tags:
        return sequence
    pieces = ["n" if tags.get(0) else "", *sequence, "c" if tags.get(len(sequence) + 1) else ""]
    for position, tag in tags.items():
        if not 0 <= position < len(pieces):
            return f"{sequence}, modified at position {position}"  # which nothing will parse
        pieces[position] += tag
    return "".join(pieces)

"""ProForma text to and from flat peptide arrays, with no Python object per peptide."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._chemistry import (
    ALPHABET,
    C_TERM,
    N_TERM,
    RESIDUE_MASSES,
    modification_named,
    modification_near,
)
from peplik.conf._errors import InputError
from peplik.conf._modifications import Rule, mass_of_formula_tag
from peplik.kernels._arrays import WATER, Bools, Floats, Ints, Peptides, offsets_of, owners

MAX_LENGTH = 200
_MAX_DELTA = 10_000.0
_SAME_MASS = 2e-6
_MASSES = np.array(RESIDUE_MASSES)
_LETTERS = "".join(letter for letter, mass in zip(ALPHABET, RESIDUE_MASSES, strict=True) if mass)
_TAG = r"\[[^\[\]]+\]"
_LABILE = r"^(?:\{[^{}]+\})+"
_GRAMMAR = rf"^(?:(?:{_TAG})+-)?(?:[{_LETTERS}{_LETTERS.lower()}](?:{_TAG})*)+(?:-(?:{_TAG})+)?$"


def parse_peptidoforms(texts: Sequence[str] | pa.Array) -> Peptides:
    """Parse ProForma, refusing the first peptidoform that is not understood."""
    peptides, readable = parse_readable(texts)
    if not readable.all():
        raise InputError(explain(str(texts[int(np.argmin(readable))])))
    return peptides


def parse_readable(texts: Sequence[str] | pa.Array) -> tuple[Peptides, Bools]:
    """The peptidoforms that can be parsed, and which of `texts` they are."""
    column = texts if isinstance(texts, pa.Array) else pa.array(texts, pa.string())
    # A labile modification, as in {Hex}PEPTIDE, is lost before the peptide fragments.
    column = pc.replace_substring_regex(column, _LABILE, "")
    well_formed = pc.match_substring_regex(column, _GRAMMAR).fill_null(False)
    # Splitting at brackets leaves runs of residues at even places and tags at odd ones.
    split = pc.split_pattern(pc.replace_substring(column.filter(well_formed), "]", "["), "[")
    piece_offsets = offsets_of(pc.list_value_length(split).to_numpy())
    piece_owner = owners(piece_offsets)
    pieces = split.flatten()
    is_tag = (np.arange(len(pieces)) - piece_offsets[piece_owner]) % 2 == 1
    runs = pc.if_else(pa.array(is_tag), "", pc.replace_substring(pieces, "-", ""))
    residues_before = offsets_of(pc.binary_length(runs).to_numpy())
    offsets = residues_before[piece_offsets]
    joined = pc.binary_join(pa.ListArray.from_arrays([0, len(runs)], pc.ascii_upper(runs)), "")
    residues = np.frombuffer(joined[0].as_py().encode(), np.uint8) - np.uint8(ord("A"))

    tags = pieces.filter(pa.array(is_tag)).dictionary_encode()
    masses = np.array([_tag_mass(tag) for tag in tags.dictionary.to_pylist()], np.float64)
    masses = masses[tags.indices.to_numpy()]
    owner, position = piece_owner[is_tag], residues_before[:-1][is_tag]
    dashes = offsets_of(pc.ends_with(pieces, "-").to_numpy(zero_copy_only=False) & ~is_tag)
    last_residue_piece = np.searchsorted(residues_before, offsets[1:]) - 1
    on_n_term = position == offsets[owner]
    on_c_term = (position == offsets[owner + 1]) & (
        dashes[:-1][is_tag] > dashes[last_residue_piece[owner]]
    )
    on_residue = ~on_n_term & ~on_c_term
    count = len(split)
    peptides = Peptides(
        offsets,
        residues,
        _sums(position[on_residue] - 1, masses[on_residue], len(residues)),
        _sums(owner[on_n_term], masses[on_n_term], count),
        _sums(owner[on_c_term], masses[on_c_term], count),
    )
    understood = np.isfinite(_sums(owner, masses, count)) & (np.diff(offsets) <= MAX_LENGTH)
    readable = well_formed.to_numpy(zero_copy_only=False).copy()
    readable[readable] = understood
    return (peptides if understood.all() else peptides.take(np.flatnonzero(understood))), readable


def explain(text: str) -> str:
    """Say where and why `text` cannot be parsed."""
    shown = text if len(text) <= 120 else f"{text[:120]}..."
    letters = 0
    for token in re.finditer(rf"{_TAG}|.", text, re.DOTALL):
        word, place = token[0], f"peptidoform '{shown}', character {token.start() + 1}"
        if len(word) > 1:
            if np.isnan(_tag_mass(word[1:-1])):
                return (
                    f"{place}: unknown modification '{word[1:-1]}'. "
                    "Give a name from Unimod, or a signed mass such as [+15.9949]"
                )
        elif word.isascii() and word.upper() in _LETTERS:
            letters += 1
        elif word.isalpha():
            return f"{place}: unknown residue '{word}'"
        elif word != "-":
            return f"{place}: unexpected '{word}'"
    if letters > MAX_LENGTH:
        return f"peptidoform '{shown}' has {letters} residues; the limit is {MAX_LENGTH}"
    return f"peptidoform '{shown}' is not of the form [Acetyl]-PEM[Oxidation]TIDE-[Amidated]"


def format_peptidoforms(peptides: Peptides, rules: Sequence[Rule] = ()) -> pa.Array:
    """ProForma strings. A mass takes the names in `rules` that make it, or else one from Unimod."""
    modified = np.flatnonzero(peptides.deltas)
    kinds, kind = np.unique(
        peptides.residues[modified] + 1j * peptides.deltas[modified], return_inverse=True
    )
    sites = [ALPHABET[int(each.real)] for each in kinds]
    words = [
        site + _tag(each.imag, "", site, rules) for site, each in zip(sites, kinds, strict=True)
    ]
    codes = peptides.residues.astype(np.int64)
    codes[modified] = len(ALPHABET) + kind
    tokens = pa.array([*ALPHABET, *words]).take(codes)
    body = pc.binary_join(pa.ListArray.from_arrays(peptides.offsets, tokens), "")
    return pc.binary_join_element_wise(
        _terminus(peptides, N_TERM, rules),
        body,
        _terminus(peptides, C_TERM, rules),
        "",
    )


def format_sequences(peptides: Peptides) -> pa.Array:
    """The residues alone, as strings."""
    return pa.StringArray.from_buffers(
        len(peptides.n_term),
        pa.py_buffer(peptides.offsets.astype(np.int32)),
        pa.py_buffer(peptides.residues + np.uint8(ord("A"))),
    )


def as_leucine(texts: pa.Array) -> pa.Array:
    """With L for every I and J, which weigh the same."""
    return pc.replace_substring(pc.replace_substring(texts, "I", "L"), "J", "L")


def residue_counts(peptides: Peptides) -> Ints:
    """(peptides, 26): how many of each letter."""
    count = len(peptides.n_term)
    cells = owners(peptides.offsets) * 26 + peptides.residues
    return np.bincount(cells, minlength=count * 26).reshape(count, 26)


def peptide_masses(peptides: Peptides) -> Floats:
    """Neutral monoisotopic masses."""
    residue_masses = _MASSES[peptides.residues] + peptides.deltas
    sums = _sums(owners(peptides.offsets), residue_masses, len(peptides.n_term))
    return sums + peptides.n_term + peptides.c_term + WATER


def _sums(slots: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(slots, values, size).astype(np.float64, copy=False)


def _tag_mass(tag: str) -> float:
    """The mass of the first alternative in `Oxidation|+15.99` that is understood, else NaN."""
    for alternative in tag.split("|"):
        known = modification_named(alternative)
        if known:
            return known.mass
        number = re.fullmatch(r"(?:[A-Za-z]+:)?([+-](?:\d+\.?\d*|\.\d+))", alternative, re.ASCII)
        if number and abs(float(number[1])) <= _MAX_DELTA:
            return float(number[1])
        weighed = mass_of_formula_tag(alternative)
        if weighed is not None and abs(weighed) <= _MAX_DELTA:
            return weighed
    return np.nan


def _tag(mass: float, end: str, residue: str, rules: Sequence[Rule]) -> str:
    """For a mass on a residue, or with an `end` on the terminus beside it."""
    asked = sorted(
        (rule for rule in rules if rule.name and rule.fits(end, residue, True)),
        key=lambda rule: not rule.is_label,
    )
    stacked = (pair for pair in itertools.combinations(asked, 2) if not Rule.competes_with(*pair))
    for chosen in (*((rule,) for rule in asked), *stacked):
        if abs(sum(rule.mass for rule in chosen) - mass) < _SAME_MASS:
            return "".join(_named_tag(rule.name) for rule in chosen)
    known = modification_near(mass, end or residue, residue=residue if end else "")
    return _named_tag(known.name) if known else f"[{f'{mass:+.6f}'.rstrip('0').rstrip('.')}]"


def _named_tag(name: str) -> str:
    """A name such as Cation:Fe[II] goes by its accession, since few readers nest brackets."""
    known = modification_named(name)
    return f"[UNIMOD:{known.unimod}]" if known and re.search(r"[\[\]|#]", name) else f"[{name}]"


def _terminus(peptides: Peptides, end: str, rules: Sequence[Rule]) -> pa.Array:
    masses, places, template = (
        (peptides.n_term, peptides.offsets[:-1], "{}-")
        if end == N_TERM
        else (peptides.c_term, peptides.offsets[1:] - 1, "-{}")
    )
    modified = np.flatnonzero(masses)
    kinds, kind = np.unique(
        peptides.residues[places[modified]] + 1j * masses[modified], return_inverse=True
    )
    words = [
        template.format(_tag(each.imag, end, ALPHABET[int(each.real)], rules)) for each in kinds
    ]
    codes = np.zeros(len(masses), np.int64)
    codes[modified] = 1 + kind
    return pa.array(["", *words], pa.string()).take(codes)

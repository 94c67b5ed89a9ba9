"""`PEPTIDOFORM/CHARGE` items, from arguments or from a file, as batches."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from peplik.conf._chemistry import RESIDUE_MASSES
from peplik.conf._errors import InputError
from peplik.kernels._arrays import Ints, Peptides, owners
from peplik.pipeline._io import read_lines
from peplik.pipeline._peptides import explain, parse_readable, peptide_masses

MAX_CHARGE = 8
_BATCH = 5000
_ITEM = re.compile(r"(.*)/\s*(?:\+?(\d{1,9})|(\d{1,9})\+)", re.ASCII | re.DOTALL)


class Precursors(NamedTuple):
    """A batch of peptides to predict, with one precursor charge for each."""

    peptides: Peptides
    charges: Ints


def read_precursors(arguments: Sequence[str], path: Path | None) -> Iterator[Precursors]:
    """The arguments, then the file's lines. Blank lines and `#` comments are passed over."""
    items: Iterator[tuple[str, str]] = (("", text.strip()) for text in arguments)
    if path is not None:
        items = itertools.chain(items, _file_items(path))
    while batch := list(itertools.islice(items, _BATCH)):
        yield _parse(batch)


def _file_items(path: Path) -> Iterator[tuple[str, str]]:
    found = False
    for number, line in read_lines(path):
        text = line.strip()
        if len(text) > 1 and text[0] == text[-1] == '"':  # a column saved from a spreadsheet
            text = text[1:-1].strip()
        if text and not text.startswith("#"):
            found = True
            yield f"{path}, line {number}: ", text
    if not found:
        raise InputError(f"{path}: holds no peptidoforms. Give one PEPTIDOFORM/CHARGE a line")


def _parse(items: Iterable[tuple[str, str]]) -> Precursors:
    """Each item is its place, ready to start a message, and its text."""
    places, texts = zip(*items, strict=True)
    # Bytes of an argument that are not UTF-8 arrive as surrogates, which Arrow refuses.
    texts = tuple(text.encode(errors="replace").decode() for text in texts)
    matches = [_ITEM.fullmatch(text) for text in texts]
    forms = [found[1].strip() if found else "" for found in matches]
    charges = np.array([int(found[2] or found[3]) if found else 0 for found in matches], np.int64)
    peptides, sound = parse_readable(forms)
    readable = sound.copy()
    weightless = np.take(RESIDUE_MASSES, peptides.residues) + peptides.deltas <= 0
    sound[readable] = (peptide_masses(peptides) > 0) & (
        np.bincount(owners(peptides.offsets), weightless, len(peptides.n_term)) == 0
    )
    sound &= (charges >= 1) & (charges <= MAX_CHARGE)
    if sound.all():
        return Precursors(peptides, charges)

    bad = int(np.argmin(sound))
    shown = repr(texts[bad] if len(texts[bad]) <= 120 else f"{texts[bad][:120]}...")
    if not matches[bad]:
        cause = f"{shown} does not end in a positive charge. Write it as PEPTIDEK/2"
    elif not readable[bad]:
        cause = explain(forms[bad])
    elif not 1 <= charges[bad] <= MAX_CHARGE:
        cause = f"{shown}: the charge must be from 1 to {MAX_CHARGE}"
    else:
        cause = f"{shown}: a modification takes away more mass than there is"
    raise InputError(places[bad] + cause)

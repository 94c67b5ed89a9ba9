"""FASTA text into flat arrays, and the hashes by which a database's entries are compared."""

import numpy as np

from peplik.kernels._arrays import Bytes, Ints
from peplik.kernels._digest import STOP
from peplik.kernels._jit import kernel
from peplik.kernels._parse import after_spaces

_LF, _SPACE, _HASH, _SEMICOLON, _HEADER = b"\n #;>"
_IGNORED, _FOREIGN = 27, 28
_RESIDUE_CODES = np.full(256, _FOREIGN, np.uint8)
_RESIDUE_CODES[ord("A") : ord("Z") + 1] = _RESIDUE_CODES[ord("a") : ord("z") + 1] = np.arange(26)
_RESIDUE_CODES[ord("*")] = STOP
# Spacing (C2 A0 is a no-break space), alignment gaps and position numbers
_RESIDUE_CODES[list(b" \t\n\v\f\x1a\xc2\xa0-.0123456789")] = _IGNORED


@kernel
def scan_fasta(
    text: Bytes, residues: Bytes, names: Bytes, descriptions: Bytes, starts: Ints
) -> tuple[int, int]:
    """Split FASTA text into residue codes, accessions and the rest of each header.

    Each of the three has room for the whole text. A row of `starts` gets where a protein begins
    in them, and one more row closes the last. Return the count, and the place of the first
    foreign byte or -1.
    """
    at = count = filled = named = described = int(np.int64(0))
    while at < len(text):
        at = after_spaces(text, at)
        if text[at] == _HEADER:
            starts[count, 0], starts[count, 1], starts[count, 2] = filled, named, described
            count += 1
            at = after_spaces(text, at + 1)
            while text[at] > _SPACE and after_spaces(text, at) == at:
                names[named] = text[at]
                named += 1
                at += 1
            at = after_spaces(text, at)
            while text[np.uint64(at)] != _LF:
                descriptions[np.uint64(described)] = text[np.uint64(at)]
                described += 1
                at += 1
        elif text[at] != _SEMICOLON and text[at] != _HASH:
            while text[np.uint64(at)] != _LF:
                code = _RESIDUE_CODES[text[np.uint64(at)]]
                if code == _FOREIGN:
                    return count, at
                residues[np.uint64(filled)] = code
                filled += code != _IGNORED
                at += 1
        while text[np.uint64(at)] != _LF:
            at += 1
        at += 1
    starts[count, 0], starts[count, 1], starts[count, 2] = filled, named, described
    return count, -1


@kernel
def hash_compositions(offsets: Ints, residues: Bytes, words: Ints, out: Ints) -> None:
    """The sum of `words` over each protein's residues, which no reordering changes."""
    for protein in range(len(out)):
        total = 0
        for residue in residues[offsets[protein] : offsets[protein + 1]]:
            total += words[residue]
        out[protein] = total

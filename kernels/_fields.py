"""The `KEY=value` lines of a text that ends in a line feed."""

import functools

import numpy as np

from peplik.kernels._arrays import Bytes, Ints
from peplik.kernels._jit import helper, kernel

REMARK = -1  # the code of a blank line or a comment

_SPACE, _EQUALS, _BRACKET, _LOWER_A, _LOWER_Z = b" =[az"
_MASK = (1 << 55) - 1
_OPENS_COMMENT = np.zeros(256, np.bool_)
_OPENS_COMMENT[list(b"#;!/")] = True


@functools.cache
def key_code(key: str) -> int:
    """The code of `KEY=`, or of a line without `=` that starts with `TWO WORDS`."""
    code = 0
    for byte in key.encode():
        code = (code * 131 + byte) & _MASK
    return code


@helper
def _space_at(text: Bytes, at: int) -> int:
    """The length of the space, or of the no-break space, that starts here."""
    return 1 if text[at] <= _SPACE else 2 if text[at] == 0xC2 and text[at + 1] == 0xA0 else 0


@helper
def _after_spaces(text: Bytes, at: int, stop: int) -> int:
    while at < stop and _space_at(text, at):
        at += _space_at(text, at)
    return at


@kernel
def scan_fields(text: Bytes, lines: Ints, codes: Ints, spans: Ints, is_field: Bytes) -> None:
    """Give each of `lines` (start, end, ...) its `key_code`, and the span of its stripped value.

    Keys are read in upper case, and without an index such as `[0]`. Other lines are all value.
    """
    for line in range(len(lines)):
        stop = lines[line, 1]
        start = _after_spaces(text, lines[line, 0], stop)
        while stop > start:
            if text[stop - 1] <= _SPACE:
                stop -= 1
            elif stop - 2 >= start and _space_at(text, stop - 2) == 2:
                stop -= 2
            else:
                break
        equals = start
        while equals < stop and text[equals] != _EQUALS:
            equals += 1
        at, code, words = start, np.int64(0), 1
        while at < equals and not (text[at] == _BRACKET and equals < stop):
            byte = np.int64(text[at])
            if _space_at(text, at):
                at, words = _after_spaces(text, at, equals), words + 1
                if at == equals or words > 2:
                    break
                byte = np.int64(_SPACE)
            else:
                at += 1
            code = (code * 131 + byte - 32 * (_LOWER_A <= byte <= _LOWER_Z)) & _MASK
        is_field[line] = equals < stop
        if equals < stop:
            code = (code * 131 + _EQUALS) & _MASK
        codes[line] = REMARK if start == stop or _OPENS_COMMENT[text[start]] else code
        spans[line, 0] = _after_spaces(text, equals + 1, stop) if equals < stop else start
        spans[line, 1] = stop

"""Peak lists from text.

Every text given to a kernel ends in a line feed. That byte stops each inner loop, so none of them
can read past the end.
"""

import numpy as np

from peplik.kernels._arrays import Bytes, Floats, Ints
from peplik.kernels._jit import helper, kernel

_TAB, _LF, _SPACE, _PLUS, _COMMA, _MINUS, _POINT, _SEMICOLON = b"\t\n +,-.;"
_ZERO, _NINE, _A, _E, _F, _I, _N = b"09aefin"
_LOWER_CASE = 32
_POWERS = np.array([float(f"1e{power}") for power in range(309)])
_FULL_MANTISSA = 10**17


@helper
def _number(text: Bytes, start: int, commas: bool) -> tuple[float, int, int]:
    """A number, the place after it (`start` if there is none) and its decimal mark (or 0)."""
    at = start
    negative = text[at] == _MINUS
    if negative or text[at] == _PLUS:
        at += 1
    mantissa = power = digits = mark = 0
    while True:
        byte = text[np.uint64(at)]
        if _ZERO <= byte <= _NINE:
            digits += 1
            if mantissa < _FULL_MANTISSA:
                mantissa = mantissa * 10 + (byte - _ZERO)
                power -= mark != 0
            else:
                power += mark == 0
        elif mark == 0 and (
            byte == _POINT or (commas and byte == _COMMA and _ZERO <= text[at + 1] <= _NINE)
        ):
            mark = _POINT if byte == _POINT else _COMMA
        else:
            break
        at += 1
    letter = text[at] | _LOWER_CASE
    if digits == 0:
        nan = letter == _N and text[at + 1] | _LOWER_CASE == _A and text[at + 2] | _LOWER_CASE == _N
        inf = letter == _I and text[at + 1] | _LOWER_CASE == _N and text[at + 2] | _LOWER_CASE == _F
        if not (nan or inf):
            return 0.0, start, 0
        at += 3
        while inf and text[at] | _LOWER_CASE >= _A:
            at += 1
        return np.nan, at, 0
    if letter == _E:
        sign = text[at + 1]
        at += 2 if (sign == _MINUS) | (sign == _PLUS) else 1
        if not _ZERO <= text[at] <= _NINE:
            return 0.0, start, 0
        exponent = 0
        while _ZERO <= text[at] <= _NINE:
            exponent = min(exponent * 10 + (text[at] - _ZERO), 9999)
            at += 1
        power += -exponent if sign == _MINUS else exponent
    # Up to 15 digits both operands are exact, so the result is correctly rounded.
    scale = _POWERS[min(abs(power), 308)]
    value = mantissa / scale if power < 0 else mantissa * scale
    return -value if negative else value, at, mark


@helper
def after_spaces(text: Bytes, at: int) -> int:
    while True:
        if text[at] == _SPACE or text[at] == _TAB:
            at += 1
        elif text[at] == 0xC2 and text[at + 1] == 0xA0:
            at += 2
        else:
            return at


@kernel
def scan_peak_lines(text: Bytes, mz: Floats, intensity: Floats, others: Ints) -> tuple[int, int]:
    """Parse the lines that start with two numbers, and locate the rest. Return both counts.

    A row of `others` gets a line's start, its end, and the number of peaks above it. Each output
    needs room for every line.
    """
    start = peaks = count = int(np.int64(0))  # a literal would compile the helpers twice
    while start < len(text):
        first = after_spaces(text, start)
        position, end, mark = _number(text, first, bool(np.bool_(True)))
        at = after_spaces(text, end)
        by_comma = text[at] == _COMMA
        if by_comma or text[at] == _SEMICOLON:
            at = after_spaces(text, at + 1)
        # One line does not use the comma in two ways, nor two decimal marks: that leaves doubt.
        is_peak = first < end < at and not (by_comma and mark == _COMMA)
        if is_peak:
            height, end, _ = _number(text, at, mark != _POINT and not by_comma)
            after = text[end]
            is_peak = end > at and (
                after <= _SPACE
                or after == 0xC2
                or after == _SEMICOLON
                or (by_comma and after == _COMMA)
            )
            mz[peaks], intensity[peaks] = position, height
        while text[end] != _LF:
            end += 1
        if is_peak:
            peaks += 1
        else:
            others[count, 0], others[count, 1], others[count, 2] = start, end, peaks
            count += 1
        start = end + 1
    return peaks, count

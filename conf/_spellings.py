"""The ways that people write a setting, brought to the one that peplik records."""

import contextlib
import re
from typing import Any

from peplik.conf._enzymes import parse_enzyme
from peplik.conf._errors import InputError

_RANGE = re.compile(r"([+-]?\d{1,4})\+?\s*(?:-|–|:|\.\.|to)\s*([+-]?\d{1,4})\+?")


def whole_numbers(text: str, place: str) -> tuple[int, ...]:
    """The numbers of a list such as `2,3`, `2-4`, `-1-2` or `2+,4-6`."""
    numbers: list[int] = []
    for part in map(str.strip, text.split(",")):
        if ends := _RANGE.fullmatch(part):
            if int(ends[1]) > int(ends[2]):
                raise InputError(f"{place}: the range {part} must give its lower end first")
            numbers += range(int(ends[1]), int(ends[2]) + 1)
        elif re.fullmatch(r"[+-]?\d{1,18}\+?", part):
            numbers.append(int(part.removesuffix("+")))
        else:
            raise InputError(f"{place}: expected a whole number, not {part!r}")
    return tuple(numbers)


def respelled(name: str, value: Any) -> Any:
    """A setting as peplik records it. One that is wrong is left for the check that refuses it."""
    items: list[Any] = list(value) if isinstance(value, tuple | list | range) else [value]
    with contextlib.suppress(InputError):
        if name == "enzyme" and all(isinstance(item, str) for item in items):
            names = ",".join(enzyme.name for enzyme in parse_enzyme(",".join(items)))
            return value if names == value else names
        is_spelled = isinstance(value, range) or any(isinstance(item, str) for item in items)
        if name in ("charges", "isotope_errors") and is_spelled:
            return whole_numbers(",".join(map(str, items)), name)
    return value

"""Numbers in XML attributes that a reader needs at once."""

from pathlib import Path

from peplik.conf._errors import InputError
from peplik.pipeline._io import Element, local_name


def number(path: Path, element: Element, name: str) -> float:
    text = element.get(name, "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = float("nan")
    if not abs(value) < 1e9:
        raise InputError(
            f"{path}, line {element.sourceline}: '{name}' of <{local_name(element)}> "
            f"is not a usable number: '{text[:60]}'"
        )
    return value


def whole_number(path: Path, element: Element, name: str) -> int:
    return round(number(path, element, name))

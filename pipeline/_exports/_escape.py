"""Keep titles and protein names as plain text, on one line, in every format."""

import re

# Controls, which XML 1.0 cannot hold or which would end a cell, and what else may end a line.
_UNPRINTABLE = "[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]"
_FORMULA_STARTS = "=+-@"
AWKWARD_CELL = f'{_UNPRINTABLE}|"|^ *[-=+@]'
"""A pattern, for Arrow, that finds the texts which `cell` would change."""

_FIND_UNPRINTABLE = re.compile(_UNPRINTABLE)


def printable(text: str) -> str:
    r"""Spell out control characters: a tab becomes the two characters `\t`."""
    return _FIND_UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def inert(text: str) -> str:
    """`printable`, with an apostrophe before what a spreadsheet would take for a formula."""
    return ("'" if text.lstrip(" ").startswith(tuple(_FORMULA_STARTS)) else "") + printable(text)


def cell(text: str) -> str:
    """`inert`, and quoted as in CSV if it holds a double quote."""
    text = inert(text)
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def tag(element: str, content: str | None = None, /, **attributes: object) -> str:
    """A whole XML element around `content`, which is markup. None leaves an attribute out."""
    if content:
        return f"<{element}{_attributes(attributes)}>\n{content}</{element}>\n"
    return f"<{element}{_attributes(attributes)}/>\n"


def text_element(element: str, text: str) -> str:
    return f"<{element}>{_value(text)}</{element}>\n"


def start_tag(element: str, /, **attributes: object) -> str:
    return f"<{element}{_attributes(attributes)}>\n"


def _attributes(attributes: dict[str, object]) -> str:
    return "".join([f' {k}="{_value(v)}"' for k, v in attributes.items() if v is not None])


def _value(value: object) -> str:
    if isinstance(value, str):
        text = printable(value).replace("&", "&amp;").replace('"', "&quot;")
        return text.replace("<", "&lt;").replace(">", "&gt;")
    if isinstance(value, float):
        return f"{value:.11g}"
    return str(value).lower()

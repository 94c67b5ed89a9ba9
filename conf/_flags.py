"""Settings written out as the flags that would give them."""

import shlex
from collections.abc import Mapping
from typing import Any


def as_flags(values: Mapping[str, Any]) -> str:
    """`values` is by field name. The text can be pasted into a shell."""
    words = []
    for name, value in values.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            words.append(flag if value else f"--no-{flag[2:]}")
        elif not isinstance(value, tuple | list):
            words.append(_with_value(flag, value))
        elif value and not isinstance(value[0], str):
            words.append(_with_value(flag, ",".join(f"{number:g}" for number in value)))
        else:
            words += [_with_value(flag, text) for text in value or ["none"]]
    return " ".join(words)


def _with_value(flag: str, value: object) -> str:
    return f"{flag}{'=' if str(value).startswith('-') else ' '}{shlex.quote(str(value))}"

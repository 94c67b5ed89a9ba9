"""Checking settings against their fields, and reading them from a TOML file."""

import dataclasses
import difflib
import os
import types
import typing
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from peplik.conf._compute import Compute
from peplik.conf._enzymes import parse_enzyme
from peplik.conf._errors import InputError
from peplik.conf._settings import Settings
from peplik.conf._spellings import respelled, whole_numbers
from peplik.conf._tolerance import Tolerance

CONFIG_VERSION = 1
_KIND_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path",
    Mapping: "a table",
}


class Option(NamedTuple):
    """One flag and config key: a value, or with `many` a tuple of values, of type `kind`."""

    name: str
    kind: type
    many: bool
    default: Any
    details: Mapping[str, Any]

    @property
    def key(self) -> str:
        return self.name.replace("_", "-")

    def check(self, value: Any, place: str) -> None:
        """Refuse a value of the wrong type, or outside the choices or the bounds."""
        if value is None and self.default is None:
            return
        if self.many and not isinstance(value, tuple | list):
            raise InputError(f"{place}: expected a list, not {value!r}")
        if self.many and self.kind is int and not value:
            raise InputError(f"{place}: needs at least one value")
        for single in value if self.many else (value,):
            self._check_single(single, place)

    def parse(self, text: str, place: str) -> Any:
        """One value from the way that it is written on the command line."""
        if self.name == "enzyme":
            return respelled(self.name, text)
        if self.kind not in (int, float):
            return text.lower() if "choices" in self.details else text
        try:
            return self.kind(text)
        except ValueError:
            raise InputError(f"{place}: expected {_KIND_NAMES[self.kind]}, not {text!r}") from None

    def parse_many(self, texts: Collection[str], place: str) -> tuple[Any, ...]:
        if self.kind is int:
            return tuple(number for text in texts for number in whole_numbers(text, place))
        if self.kind is float:
            return tuple(self.parse(part, place) for text in texts for part in text.split(","))
        if self.kind is str and any(text.lower() == "none" for text in texts):
            if len(texts) > 1:
                raise InputError(f"{place}: none cannot be given together with other values")
            return ()
        return tuple(self.parse(text, place) for text in texts)

    def _check_single(self, value: Any, place: str) -> None:
        widened: dict[type, Any] = {float: (int, float), Path: (str, os.PathLike)}
        is_flag = isinstance(value, bool)
        if not isinstance(value, widened.get(self.kind, self.kind)) or (
            is_flag and self.kind is not bool
        ):
            raise InputError(f"{place}: expected {_KIND_NAMES[self.kind]}, not {value!r}")
        if value == "":
            raise InputError(f"{place}: the value is empty")
        choices = self.details.get("choices")
        if self.name == "enzyme":  # Its choices are only the usual ones.
            parse_enzyme(value, place)
        elif choices and value not in choices:
            raise InputError(f"{place}: {value!r} is not one of {', '.join(map(str, choices))}")
        if "minimum" in self.details and not value >= self.details["minimum"]:
            raise InputError(f"{place}: must be at least {self.details['minimum']}, not {value}")
        if "maximum" in self.details and not value <= self.details["maximum"]:
            raise InputError(f"{place}: must be at most {self.details['maximum']}, not {value}")


def options_of(group: type) -> dict[str, Option]:
    """The fields of a dataclass that was built with `option`."""
    hints = typing.get_type_hints(group)
    options = {}
    for field in dataclasses.fields(group):
        hint = hints[field.name]
        if isinstance(hint, types.UnionType):
            members = typing.get_args(hint)
            hint = Path if Path in members else members[0]
        many = typing.get_origin(hint) is tuple
        kind = typing.get_args(hint)[0] if many else typing.get_origin(hint) or hint
        if field.name in ("model", "impurities"):
            kind = Path
        options[field.name] = Option(field.name, kind, many, field.default, field.metadata)
    return options


def validate(values: Settings | Compute) -> None:
    """Raise InputError for the first field that is wrong, alone or beside another."""
    for option in options_of(type(values)).values():
        place = f"--{option.key}" if option.details.get("flag", True) else option.key
        option.check(getattr(values, option.name), place)
    if isinstance(values, Settings):
        _check_settings(values)
    else:
        _check_compute(values)


def _check_settings(settings: Settings) -> None:
    if settings.precursor_tol is not None:
        Tolerance.parse(settings.precursor_tol, "--precursor-tol")
    if settings.fragment_tol is not None:
        Tolerance.parse(settings.fragment_tol, "--fragment-tol")
    if settings.min_length > settings.max_length:
        raise InputError(
            f"--min-length ({settings.min_length}) is above --max-length ({settings.max_length})"
        )


def _check_compute(compute: Compute) -> None:
    _ = compute.memory_bytes
    places = {
        "--workers": compute.workers,
        "--scheduler": compute.scheduler,
        "--scheduler-file": compute.scheduler_file,
        "[jobqueue]": compute.jobqueue,
    }
    given = [name for name, value in places.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each say where to run: give only one")
    if compute.dashboard is not None and compute.jobqueue is None:
        raise InputError("--dashboard is only for a cluster that peplik starts from [jobqueue]")
    if compute.tls_ca_file or compute.tls_cert or compute.tls_key:
        if not (compute.tls_ca_file and compute.tls_cert):
            raise InputError("TLS needs both --tls-ca-file and --tls-cert")
        if not (compute.scheduler or compute.scheduler_file):
            raise InputError("the --tls options need --scheduler or --scheduler-file")


def suggestion(word: str, known: Collection[str]) -> str:
    """The end of a sentence about an unknown name, with the nearest known one if any is near."""
    nearest = difflib.get_close_matches(word.lower(), sorted(known), n=1, cutoff=0.5)
    return f"; did you mean {nearest[0]}?" if nearest else ""


def read_config(path: Path, options: Mapping[str, Option]) -> dict[str, Any]:
    """The checked values in a TOML file, by field name. Its paths are relative to the file."""
    table = _read_toml(path)
    version = table.pop("version", CONFIG_VERSION)
    if version != CONFIG_VERSION:
        raise InputError(
            f"{path}: settings format {version!r} is not the one that this peplik reads "
            f"({CONFIG_VERSION}). Upgrade peplik."
        )
    values = {}
    for key, value in table.items():
        option = options.get(key.replace("-", "_"))
        if option is None:
            keys = [known.key for known in options.values()]
            hint = "; only [jobqueue] is a table" if isinstance(value, dict) else ""
            raise InputError(f"{path}: unknown key '{key}'{hint}{suggestion(key, keys)}")
        if option.name in values:
            raise InputError(f"{path}: {option.key} is given twice")
        values[option.name] = _from_toml(option, value, path)
    return values


def _read_toml(path: Path) -> dict[str, Any]:
    import tomllib

    try:
        raw = path.read_bytes()
        encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return tomllib.loads(raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"{path}: cannot read the config file: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path}: the config file is not UTF-8 text") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _from_toml(option: Option, value: Any, path: Path) -> Any:
    place = f"{path}: {option.key}"
    value = respelled(option.name, value)
    if option.many:
        value = tuple(value) if isinstance(value, tuple | list) else (value,)
        if all(isinstance(single, str) for single in value):
            value = option.parse_many(value, place)
    elif isinstance(value, str):
        value = option.parse(value, place)
    option.check(value, place)
    if option.kind is not Path:
        return value
    beside = [
        str(path.parent / os.path.expanduser(name))  # noqa: PTH111
        for name in (value if option.many else (value,))
    ]
    return tuple(beside) if option.many else beside[0]

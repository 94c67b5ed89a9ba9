"""From a command line and its config file to the arguments of a job function."""

import argparse
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from peplik.conf._compute import Compute
from peplik.conf._config import Option, read_config, suggestion, validate
from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._settings import Settings
from peplik.jobs._cli._command_table import COMMANDS, COMPUTE, SETTINGS, Command

_PLACES = ("workers", "scheduler", "scheduler_file", "jobqueue", "dashboard")
# A flag also overrides the keys of the config file that would contradict it.
_OVERRIDES = {
    "workers": (*_PLACES, "tls_ca_file", "tls_cert", "tls_key"),
    "scheduler": _PLACES,
    "scheduler_file": _PLACES,
    "fasta": ("library",),
    "library": ("fasta",),
}
_METAVARS = {int: "N", float: "X", Path: "PATH", str: "TEXT"}


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises `InputError` in place of exiting."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def parse(words: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """The command's name and its keyword arguments. Help and the version end in SystemExit."""
    if not words or words[0] not in COMMANDS:
        _without_command(words)
    name, command = words[0], COMMANDS[words[0]]
    values, config = _read_flags(name, words[1:])
    if config is not None:
        overridden = {key for flag in values for key in _OVERRIDES.get(flag, ())}
        stored = _read_keys(name, Path(config))
        values = {key: value for key, value in stored.items() if key not in overridden} | values
    _check_required(name, values)
    _check_encoding(name, values)
    arguments = {
        "from_file" if option.name == "from" else option.name: values[option.name]
        for option in command.arguments
        if option.name in values
    }
    if command.settings:
        arguments["settings"] = Settings(**{key: values[key] for key in values.keys() & SETTINGS})
        validate(arguments["settings"])
    if command.compute:
        arguments["compute"] = Compute(**{key: values[key] for key in values.keys() & COMPUTE})
        validate(arguments["compute"])
    return name, arguments


def _without_command(words: Sequence[str]) -> NoReturn:
    parser = _Parser(
        prog="peplik",
        usage="peplik COMMAND [options]",
        description="Identify peptides from tandem mass spectra with a generative likelihood.\n\n"
        "commands:\n" + "\n".join(f"  {name:10}{c.summary}" for name, c in COMMANDS.items()),
        epilog="peplik COMMAND --help lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    if parser.parse_known_args(words[:1])[0].version:
        from importlib.metadata import version

        print(f"peplik {version('peplik')}")
        parser.exit()
    if not words or words[0].startswith("-"):
        parser.error(f"a command comes first: {', '.join(COMMANDS)}")
    parser.error(f"unknown command '{words[0]}'{suggestion(words[0], COMMANDS)}")


def _read_flags(name: str, words: Sequence[str]) -> tuple[dict[str, Any], str | None]:
    options = COMMANDS[name].options
    parser = _command_parser(name, COMMANDS[name])
    given, unknown = parser.parse_known_intermixed_args(_attach_negatives(words))
    if unknown:
        word = next((word for word in unknown if word.startswith("-")), unknown[0]).split("=")[0]
        flags = [f"--{option.key}" for option in options.values() if _is_flag(option)]
        hint = suggestion(word, [*flags, "--config"]) if word.startswith("-") else ""
        parser.error(f"{name} does not take {word}{hint}")
    values = {}
    for option in options.values():
        value = getattr(given, option.name, None)
        if value is None or value == []:
            continue
        if option.many:
            value = option.parse_many(value, _shown(option))
        elif option.kind is not bool:
            value = option.parse(value, _shown(option))
        option.check(value, _shown(option))
        values[option.name] = value
    return values, given.config


def _attach_negatives(words: Sequence[str]) -> list[str]:
    """argparse would take the value in `--isotope-errors -1,0` for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and re.match(r"-\.?\d", word) and re.fullmatch(r"--[\w-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _read_keys(name: str, path: Path) -> dict[str, Any]:
    """One file can serve several commands, so the keys of the others are passed over."""
    own = COMMANDS[name].options
    known = {key: option for c in reversed(COMMANDS.values()) for key, option in c.options.items()}
    stored = read_config(path, known | own)
    if unused := [known[key].key for key in stored if key not in own]:
        log.info("%s: %s does not use %s", path, name, ", ".join(unused))
    return {key: value for key, value in stored.items() if key in own}


def _check_required(name: str, values: dict[str, Any]) -> None:
    missing = [
        _shown(option)
        for option in COMMANDS[name].arguments
        if option.details.get("required")
        and not values.get(option.name)
        and not (option.name == "out" and values.get("dry_run"))
    ]
    if missing:
        raise InputError(f"{name} needs {' and '.join(missing)} (see peplik {name} --help)")


def _check_encoding(name: str, values: dict[str, Any]) -> None:
    """Paths go into Arrow and XML, which take nothing but Unicode."""
    for key, option in COMMANDS[name].options.items():
        if key in values and (option.kind is Path or key == "model"):
            for value in values[key] if option.many else [values[key]]:
                path = os.fsencode(Path(value).absolute())
                if (shown := path.decode(errors="backslashreplace")).encode() != path:
                    raise InputError(f"{shown}: the path is not UTF-8. Rename it, or link to it")


def _command_parser(name: str, command: Command) -> argparse.ArgumentParser:
    needed = [
        _shown(option) + (f" {_metavar(option)}" if _is_flag(option) else "") + "..." * option.many
        for option in command.arguments
        if option.details.get("required") or option.details.get("positional")
    ]
    parser = _Parser(
        prog=f"peplik {name}",
        usage=" ".join(["peplik", name, *needed, "[options]"]),
        description=f"{command.summary[0].upper()}{command.summary[1:]}.",
        allow_abbrev=False,
    )
    files = parser.add_argument_group("inputs and outputs")
    settings = parser.add_argument_group("settings")
    compute = parser.add_argument_group("where the work runs")
    for key, option in command.options.items():
        group = settings if key in SETTINGS else compute if key in COMPUTE else files
        if option.details.get("positional"):
            nargs = "*" if option.many else "?"
            group.add_argument(key, nargs=nargs, metavar=_shown(option), help=_help(option))
        elif _is_flag(option):
            group.add_argument(_shown(option), help=_help(option), **_action(option))
    files.add_argument("--config", metavar="FILE", help="a TOML file of any options; flags win")
    return parser


def _action(option: Option) -> dict[str, Any]:
    if option.kind is bool:
        return {"action": argparse.BooleanOptionalAction}
    if option.many and option.kind is Path:
        return {"action": "extend", "nargs": "+", "metavar": _metavar(option)}
    return {"action": "append" if option.many else "store", "metavar": _metavar(option)}


def _is_flag(option: Option) -> bool:
    return bool(option.details.get("flag", True)) and not option.details.get("positional")


def _shown(option: Option) -> str:
    return option.name.upper() if option.details.get("positional") else f"--{option.key}"


def _metavar(option: Option) -> str:
    return str(option.details.get("metavar", _METAVARS[option.kind]))


def _help(option: Option) -> str:
    text: str = option.details["help"]
    if "choices" in option.details:
        text += f" ({', '.join(map(str, option.details['choices']))})"
    if option.default is True:
        text += " [default: on]"
    elif option.default not in (None, ()) and option.kind is not bool:
        default = ",".join(map(str, option.default)) if option.many else option.default
        text += f" [default: {default}]"
    return text.replace("%", "%%")

"""SQT, from SEQUEST, Comet and Crux: header, spectrum, match and locus lines."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from peplik.conf._chemistry import C_TERM, N_TERM
from peplik.conf._errors import InputError
from peplik.pipeline._candidates._results._engine_results import Declared, EngineResults, collect
from peplik.pipeline._candidates._results._fixed import AVERAGE_MASSES, FixedMod
from peplik.pipeline._candidates._results._notation import BASE_MASSES, snap
from peplik.pipeline._io import read_lines

_MASS = r"[+-]?\d{1,6}(?:\.\d+)?"
_STATIC = re.compile(rf"([A-Z]|\+?[nc]t)=({_MASS})")
_VARIABLE = re.compile(rf"([A-Znc]+)([^\w\s=])=({_MASS})")
_TERMINI = {"n": N_TERM, "c": C_TERM}
_MIN_FIELDS = {"S": 7, "M": 10, "L": 2}


class _Header:
    """What the header lines of an SQT file declare."""

    def __init__(self) -> None:
        self.engine = "SEQUEST"
        self.fixed: dict[FixedMod, None] = {}
        self.symbols: dict[str, str] = {}
        self.lists_expect = False  # Comet can put its E-value in the place of Sp

    def read(self, line: str) -> None:
        _, key, value = [*line.split(None, 2), "", ""][:3]
        if key == "SQTGenerator" and value:
            self.engine = value.strip()
        elif key == "StaticMod":
            self.fixed.update(dict.fromkeys(_static(*each) for each in _STATIC.findall(value)))
        elif key in ("DiffMod", "DynamicMod"):
            for sites, symbol, mass in _VARIABLE.findall(value):
                for site in sites:
                    self.symbols[_TERMINI.get(site, site) + symbol] = f"{float(mass):+f}"
        elif key == "CometParams" and re.match(r"print_expect_score = 1", value):
            self.lists_expect = True


def is_sqt(head: str) -> bool:
    return bool(re.search(r"^(H\s+SQTGenerator|M\s+\d+\s+\d+\s+\d)", head, re.MULTILINE))


def read_sqt(name: str, path: Path) -> Iterator[EngineResults]:
    """The format does not name its run, so the file's `name` does."""
    header = _Header()
    for table in collect(path, _matches(path, name, header)):
        symbols = tuple(header.symbols.items())
        yield EngineResults(table, Declared(("mh", "neutral"), tuple(header.fixed), symbols))


def _matches(path: Path, run: str, header: _Header) -> Iterator[tuple[Any, ...]]:
    spectrum: list[str] = []
    match: tuple[Any, ...] = ()
    proteins: list[str] = []
    for number, line in read_lines(path):
        fields = line.split("\t") if line[:2] == "S\t" else line.split()
        kind = fields[0] if fields else ""
        if kind == "H":
            header.read(line)
        if kind not in _MIN_FIELDS:
            if spectrum and kind not in ("", "H") and not kind.startswith("#"):
                raise InputError(f"{path}, line {number}: not an H, S, M or L line of SQT")
            continue
        if len(fields) < _MIN_FIELDS[kind]:
            raise InputError(f"{path}, line {number}: the {kind} line is cut short")
        if kind != "S" and not (match if kind == "L" else spectrum):
            raise InputError(f"{path}, line {number}: this {kind} line belongs to no spectrum")
        if kind == "L":
            proteins.append(fields[1])
            continue
        if match:
            yield match
        match, proteins = (), []
        if kind == "S":
            spectrum = fields
        else:
            score = ("expect", fields[6]) if header.lists_expect else ("xcorr", fields[5])
            match = (
                *(number, run, None, None, spectrum[1], spectrum[3], spectrum[6], fields[3]),
                *(fields[9], proteins, None, header.engine, *score, fields[1]),
            )
    if match and not proteins:
        raise InputError(f"{path}, line {match[0]}: the file is cut short: no L line follows")
    if match:
        yield match


def _static(site: str, mass: str) -> FixedMod:
    """Writers give the modification's own mass, or add an average or monoisotopic residue."""
    if len(site) > 1:
        terminus = _TERMINI[site[-2]]
        return FixedMod(terminus, snap(mass, terminus))
    choices = [f"{float(mass) - AVERAGE_MASSES.get(site, 0):.2f}", mass]
    choices.insert(0, f"{float(mass) - BASE_MASSES[site]:.4f}")
    named = (snap(choice, site) for choice in choices if snap(choice, site) != float(choice))
    inclusive = float(mass) > BASE_MASSES[site]
    return FixedMod(site, next(named, float(choices[0] if inclusive else mass)))

"""A lot's isotope impurities, as its data sheet lists them or as a matrix."""

import itertools
import re
import unicodedata
from pathlib import Path

import numpy as np

from peplik.conf._errors import InputError
from peplik.kernels._arrays import ISOTOPE_STEP, Floats
from peplik.pipeline._io import read_lines
from peplik.pipeline._quantification._kits import NITROGEN_STEP, Kit

_CHANNEL = re.compile(r"(?:[a-z][a-z\d ]*?[-_ ]?)??(1[123]\d)[ _-]?([nc]?)", re.IGNORECASE)
_ATOMS = re.compile(r"([+-]?)(?:(\d)x)?(13c|15n)")
_NOMINAL = re.compile(r"(?<![\d.])([+-]?[12])(?:\.0*)?(?![\d.-])")
_OWN_COLUMN = re.compile(r"mono|main|^0%?$")
_DESCRIPTIVE = re.compile(r"mass|m/?z|reporter|tag|label|lot|name|total|sum")
_BLANK = ("", "na", "n/a", "-", "nd")
# What columns without a header are, by their number
_USUAL_COLUMNS = {
    4: ["-2", "-1", "+1", "+2"],
    8: ["-2x13C", "-13C-15N", "-13C", "-15N", "+15N", "+13C", "+15N+13C", "+2x13C"],
}
_LAYOUT = (
    "Give a row for each reagent, with percentages under -2, -1, +1 and +2 (or -13C, +15N and so "
    "on), or under the channels' names"
)


def read_impurities(path: Path, kit: Kit) -> Floats:
    """(reagents, channels) the share of each reagent's signal that each channel gets."""
    mixing = np.full((len(kit.mz), len(kit.mz)), np.nan)
    header: list[str] = []
    for number, line in read_lines(path):
        cells = _cells(line)
        if sum(map(bool, cells)) < 2 or cells[0].startswith("#"):
            continue
        reagent = _channel(cells[0], kit)
        names_channels = sum(_channel(cell, kit) is not None for cell in cells) >= len(kit.mz)
        if names_channels or not _CHANNEL.fullmatch(cells[0]):
            if names_channels or sum(_shift(cell) is not None for cell in cells[1:]) >= 2:
                header = cells if names_channels and reagent is not None else cells[1:]
                while not header[-1]:
                    header.pop()
        elif reagent is not None:  # a larger kit's sheet has further rows
            try:
                if not np.isnan(mixing[reagent, 0]):
                    raise ValueError(f"channel {kit.channels[reagent]} has a second row")
                mixing[reagent] = _shares(reagent, header, cells[1:], kit)
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}") from None
    if missing := [
        name for name, row in zip(kit.channels, mixing, strict=True) if np.isnan(row[0])
    ]:
        raise InputError(f"{path}: has no row for {', '.join(missing)}. {_LAYOUT}")
    return mixing


def _cells(line: str) -> list[str]:
    line = re.sub("[\u2212\u2013]", "-", unicodedata.normalize("NFKC", line))
    line = re.sub(r"\([^()]*\)", "", line).strip(" ")
    # OpenMS writes 126:0.0/0.0/8.6/0.3.
    separator = next((mark for mark in ("\t", ";", ",", "[:/]") if re.search(mark, line)), " +")
    cells = re.split(f'{separator}(?=(?:[^"]*"[^"]*")*[^"]*$)', line[:10_000])
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    return list(itertools.dropwhile(lambda cell: not cell, cells))


def _channel(name: str, kit: Kit) -> int | None:
    found = _CHANNEL.fullmatch(name)
    if not found:
        return None
    # 126C is 126, TMT 10-plex calls 131N just 131, and 6-plex sheets may add the letters.
    for spelling in (found[1] + found[2].upper(), found[1], found[1] + (found[2].upper() or "N")):
        if spelling in kit.channels:
            return kit.channels.index(spelling)
    return None


def _shift(column: str) -> tuple[float, bool] | None:
    """The mass by which a column's impurity differs, and whether its atoms are named."""
    text = re.sub(r"\s", "", column.lower()).replace("\u00d7", "x")
    if atoms := _ATOMS.findall(text):
        steps = {"13c": ISOTOPE_STEP, "15n": NITROGEN_STEP}
        mass = sum(int(count or 1) * steps[atom] for _, count, atom in atoms)
        return -mass if atoms[0][0] == "-" else mass, True
    found = _NOMINAL.search(text)
    return (int(found[1]) * ISOTOPE_STEP, False) if found else None


def _shares(reagent: int, header: list[str], cells: list[str], kit: Kit) -> Floats:
    header = header or _USUAL_COLUMNS.get(len(cells), [])
    cells = cells[: max([len(header), *(n + 1 for n, cell in enumerate(cells) if cell)])]
    if len(cells) != len(header):
        raise ValueError(f"it is not clear what these {len(cells)} values are. {_LAYOUT}")
    shares, due, lost = np.zeros(len(kit.mz)), np.array(kit.mz), 0.0
    is_matrix = sum(_channel(column, kit) is not None for column in header) >= len(kit.mz)
    for column, cell in zip(header, cells, strict=True):
        if is_matrix:
            if (channel := _channel(column, kit)) is not None:
                shares[channel] = _percentage(cell)
        elif _OWN_COLUMN.search(column.lower()) and "mass" not in column.lower():
            shares[reagent] = _percentage(cell)
        elif shift := _shift(column):
            distance = np.abs(due - due[reagent] - shift[0])
            # A reagent that is too light may lack either kind of heavy atom.
            reach = 0.01 if shift[0] < 0 and not shift[1] else kit.tolerance
            if distance.min() <= reach:
                shares[distance.argmin()] += _percentage(cell)
            else:
                lost += _percentage(cell)
        elif not _DESCRIPTIVE.search(column.lower()) and re.match(r"\d\d?\b", cell):
            raise ValueError(f"the column '{column[:40]}' is not understood. {_LAYOUT}")
    if is_matrix:
        shares /= 100 if shares[reagent] > 1.5 else 1
    else:
        shares[reagent] = shares[reagent] or 100 - shares.sum() - lost
        shares /= shares.sum() + lost
    if shares[reagent] <= 0.5:
        raise ValueError(f"reagent {kit.channels[reagent]} is less than half pure. {_LAYOUT}")
    return shares


def _percentage(cell: str) -> float:
    text = cell.replace("%", "").replace(",", ".").strip()
    if text.lower() in _BLANK:
        return 0.0
    if not re.fullmatch(r"\+?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", text) or float(text) > 100:
        raise ValueError(f"'{cell[:40]}' is not a percentage")
    return float(text)

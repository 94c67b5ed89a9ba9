"""A mass tolerance, which always carries its unit."""

import re
from decimal import Decimal
from typing import Any, NamedTuple, TypeVar, cast

from peplik.conf._errors import InputError

_Mass = TypeVar("_Mass")


class Tolerance(NamedTuple):
    """Plus or minus `da + ppm * mass / 1e6`. One of the two is zero."""

    da: float = 0.0
    ppm: float = 0.0

    @classmethod
    def parse(cls, text: str, option: str) -> "Tolerance":
        found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(da|ppm)\s*", text.lower())
        if not found or float(found[1]) == 0:
            raise InputError(
                f"{option}: '{text}' is not a positive number with a unit, such as 20ppm or 0.02Da"
            )
        return cls(da=float(found[1])) if found[2] == "da" else cls(ppm=float(found[1]))

    def at(self, mass: _Mass) -> _Mass:
        """In Da, for one mass or for an array of them."""
        widths: Any = mass
        return cast(_Mass, self.da + self.ppm * 1e-6 * widths)

    def __str__(self) -> str:
        # Stored with models and results, so it must parse again: no exponent.
        return f"{Decimal(f'{self.da or self.ppm:g}'):f}{'Da' if self.da else 'ppm'}"


class Drift(NamedTuple):
    """How far one file's m/z values are too high, in ppm."""

    offset: float = 0.0
    slopes: tuple[float, ...] = (0.0, 0.0, 0.0)  # on m/z, on time and on its square, all scaled
    seconds: tuple[float, float] = (0.0, 0.0)  # the times between which it was measured

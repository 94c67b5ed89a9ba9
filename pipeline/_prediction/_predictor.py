"""A predictor of spectra, and the ones that peplik ships."""

import dataclasses
import functools
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from peplik.conf._errors import InputError
from peplik.kernels._adaptation import LEVELS, MZ_BINS, Correction, correct
from peplik.kernels._arrays import Floats32, Ints, Peptides
from peplik.kernels._fragments import ELECTRON_SHIFT, Fragments, select_fragments
from peplik.kernels._ions import SLOT_COUNT
from peplik.pipeline._prediction._electron_rules import LEVEL_COUNT, rule_levels, rule_logits
from peplik.pipeline._prediction._learned import WEIGHT_COUNT, learned_logits
from peplik.pipeline._prediction._mobile_proton import START, mobile_proton_logits
from peplik.pipeline._prediction._table import ELECTRON_ACTIVATIONS, IonTable, ion_table
from peplik.pipeline._prediction._version_1 import VERSION_1_WEIGHT_COUNT, from_version_1

# The kinds of predictor for each activation, with the best first.
_KINDS = {
    **dict.fromkeys(("trap", "beam"), ("learned", "kinetic")),
    **dict.fromkeys(ELECTRON_ACTIVATIONS, ("rules",)),
}
_VERSION = 2
_WEIGHT_COUNTS = {"learned": WEIGHT_COUNT, "kinetic": len(START), "rules": LEVEL_COUNT}
_BATCH = 512  # peptides whose ion tables fit in a core's cache


@dataclasses.dataclass(frozen=True, eq=False)
class Predictor:
    """A fitted model of fragment intensities: peptides and charges in, spectra out."""

    activation: str  # trap, beam, etd or ethcd
    kind: str  # learned, kinetic or rules
    weights: Floats32
    correction: Correction | None = None  # its adaptation to a run

    def predict(
        self, peptides: Peptides, charges: Ints, *, max_peaks: int = 100, floor: float = 0.0
    ) -> Fragments:
        """At most `max_peaks` strongest peaks of each peptide, whatever else is in the batch.

        `floor` is the share of the total intensity that goes to a flat ladder of b and y ions.
        """
        if max_peaks < 1 or not 0 <= floor <= 1 or len(charges) != len(peptides.n_term):
            raise ValueError("need max_peaks of 1 or more, a floor in [0, 1], a charge a peptide")
        count = len(charges)
        room = min(count * max_peaks, len(peptides.residues) * SLOT_COUNT)
        offsets = np.zeros(count + 1, np.int64)
        kinds = np.float64, np.float32, np.uint8, np.uint16
        columns: list[NDArray[Any]] = [np.empty(room, kind) for kind in kinds]
        for start in range(0, count, _BATCH):
            rows = np.arange(start, min(start + _BATCH, count))
            table = ion_table(peptides.take(rows), charges[rows], self.activation)
            select_fragments(
                table.peptides,
                table.charges,
                table.losses,
                table.mz.ravel(),
                self.logits(table).ravel(),
                int(max_peaks),
                float(floor),
                Fragments(offsets[start:], *columns),
            )
        if self.activation in ELECTRON_ACTIVATIONS:
            columns[-1] |= 1 << ELECTRON_SHIFT
        return Fragments(offsets, *(column[: offsets[-1]] for column in columns))

    def logits(self, table: IonTable) -> Floats32:
        """The log amplitude of every ion in `table`, up to a constant for each peptide."""
        if self.kind == "kinetic":
            logits = mobile_proton_logits(self.weights, table)
        elif self.kind == "rules":
            logits = rule_logits(self.weights, table)
        else:
            logits = learned_logits(self.weights, table)
        if self.correction is not None:
            effects, by_mz, contrast = self.correction
            writable = Correction(effects.copy(), by_mz.copy(), contrast)
            correct(writable, table.peptides, table.charges, table.mz, logits)
        return logits

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        fields = {
            "version": _VERSION,
            "activation": self.activation,
            "kind": self.kind,
            "weights": self.weights,
            **(self.correction._asdict() if self.correction else {}),
        }
        return {name: np.array(value) for name, value in fields.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Predictor":
        version = _numbers(arrays, "version", ())
        if version > _VERSION:
            raise InputError("the predictor was written by a newer peplik: upgrade to read it")
        activation, kind = str(arrays.get("activation")), str(arrays.get("kind"))
        if kind not in _KINDS.get(activation, ()):
            raise InputError(f"the predictor is of an unknown kind: {kind}, for {activation}")
        correction = None
        if "effects" in arrays:
            correction = Correction(
                _numbers(arrays, "effects", (LEVELS, SLOT_COUNT)),
                _numbers(arrays, "by_mz", (MZ_BINS,)),
                float(_numbers(arrays, "contrast", ())),
            )
        if kind == "learned" and version == 1:
            weights = from_version_1(_numbers(arrays, "weights", (VERSION_1_WEIGHT_COUNT,)))
        else:
            weights = _numbers(arrays, "weights", (_WEIGHT_COUNTS[kind],))
        return cls(activation, kind, weights, correction)


def _numbers(arrays: Mapping[str, NDArray[Any]], name: str, shape: tuple[int, ...]) -> Floats32:
    """Kernels check no bounds, so a stored array must be exactly as expected."""
    array = np.asarray(arrays.get(name, ""))
    if array.shape != shape or array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise InputError(f"the predictor is damaged: its '{name}' is missing or malformed")
    return array.astype(np.float32, order="C")


@functools.cache
def shipped_predictor(activation: str, kind: str | None = None) -> Predictor:
    """With no `kind`, the one that does better on unseen peptides."""
    kind = kind or _KINDS[activation][0]
    if kind == "rules":
        return Predictor(activation, kind, rule_levels(activation))
    name = f"predictor-{activation}-{kind}.npz"
    with resources.files("peplik.conf").joinpath("models", name).open("rb") as file:
        return Predictor.from_arrays(np.load(file))

"""Names of predicted peaks, in the PSI's mzPAF notation."""

import numpy as np
import pyarrow as pa

from peplik.conf._chemistry import ALPHABET
from peplik.kernels._electron import ELECTRON_SLOTS
from peplik.kernels._fragments import ELECTRON_SHIFT, NUMBER_SHIFT, PHOSPHATE_SHIFT, Fragments
from peplik.kernels._ions import SLOT_COUNT, SLOTS


def ion_labels(fragments: Fragments) -> pa.Array:
    """One string a peak, such as y7^2, b3-H2O, z5+H, m4:6 (internal), IY (immonium) or p-NH3^2."""
    codes = fragments.ion.astype(np.int64) << 8 | fragments.charge
    kinds, kind = np.unique(codes, return_inverse=True)
    return pa.array([_label(*divmod(code, 256)) for code in kinds.tolist()], pa.string()).take(kind)


def _label(ion: int, charge: int) -> str:
    slot = (ELECTRON_SLOTS if ion >> ELECTRON_SHIFT else SLOTS)[ion % SLOT_COUNT]
    number = ion % (1 << PHOSPHATE_SHIFT) >> NUMBER_SHIFT
    if slot.series == "I":
        place = ALPHABET[number]
    elif slot.series == "m":
        place = f"{number + 1}:{number + slot.span}"
    else:
        place = "" if slot.series == "p" else str(number)
    loss = slot.loss.replace("*", "H3PO4" if ion >> PHOSPHATE_SHIFT else "CH4OS")
    change = f"-{loss}" if loss[:1].isalnum() else loss
    return slot.series + place + change + (f"^{charge}" if charge > 1 else "")

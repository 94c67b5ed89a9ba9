"""How much there is of each accepted peptide and protein.

In: accepted PSMs, protein groups, and the stored scans of their files. Out: reporter-ion
intensities, MS1 areas, and the proteins' normalised quantities.
"""

from peplik.pipeline._quantification._schemas import (
    PEPTIDE_QUANTITY_SCHEMA,
    PROTEIN_QUANTITY_SCHEMA,
    PSM_QUANTITY_SCHEMA,
)

__all__ = ["PEPTIDE_QUANTITY_SCHEMA", "PROTEIN_QUANTITY_SCHEMA", "PSM_QUANTITY_SCHEMA"]

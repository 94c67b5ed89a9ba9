"""How much there is of each accepted peptide and protein.

In: accepted PSMs, protein groups, and the stored scans of their files. Out: reporter-ion
intensities, MS1 areas, and the proteins' normalised quantities.
"""

from peplik.pipeline._quantification._areas import find_features, quantify_areas
from peplik.pipeline._quantification._impurities import read_impurities
from peplik.pipeline._quantification._kits import KITS, Kit
from peplik.pipeline._quantification._precursors import (
    PSM_COLUMNS,
    Channels,
    Remark,
    accepted_psms,
    peptide_quantities,
    quantified_groups,
)
from peplik.pipeline._quantification._proteins import normalisation, protein_quantities
from peplik.pipeline._quantification._reporters import quantify_reporters
from peplik.pipeline._quantification._scans import keep_scans, reporter_kit
from peplik.pipeline._quantification._schemas import (
    PEPTIDE_QUANTITY_SCHEMA,
    PROTEIN_QUANTITY_SCHEMA,
    PSM_QUANTITY_SCHEMA,
)
from peplik.pipeline._quantification._silac import (
    UNLABELLED,
    Label,
    Labelling,
    labels_in,
    silac_labelling,
)
from peplik.pipeline._quantification._transfer import TRANSFER_FDR, build_library
from peplik.pipeline._quantification._trend import Trend

__all__ = [
    "KITS",
    "PEPTIDE_QUANTITY_SCHEMA",
    "PROTEIN_QUANTITY_SCHEMA",
    "PSM_COLUMNS",
    "PSM_QUANTITY_SCHEMA",
    "TRANSFER_FDR",
    "UNLABELLED",
    "Channels",
    "Kit",
    "Label",
    "Labelling",
    "Remark",
    "Trend",
    "accepted_psms",
    "build_library",
    "find_features",
    "keep_scans",
    "labels_in",
    "normalisation",
    "peptide_quantities",
    "protein_quantities",
    "quantified_groups",
    "quantify_areas",
    "quantify_reporters",
    "read_impurities",
    "reporter_kit",
    "silac_labelling",
]

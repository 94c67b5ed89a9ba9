"""What people read.

In: the tables of a result, its model and some of its spectra. Out: `report.html`, and the
paper's figures.
"""

from peplik.pipeline._report._annotation import (
    annotate,
    by_charge_class,
    find_spectra,
    load_spectra,
    model_spectra,
    save_spectra,
)
from peplik.pipeline._report._charts import by_charge
from peplik.pipeline._report._figures import (
    MirrorExample,
    calibration_figure,
    emission_figure,
    intensity_figure,
    mirror_figure,
    undetermined_figure,
)
from peplik.pipeline._report._findings import best_groups, best_peptides, commonest_shifts
from peplik.pipeline._report._page import ReportData, write_page
from peplik.pipeline._report._reliability import RELIABILITY_COLUMNS, gather_reliability
from peplik.pipeline._report._rows import (
    HitSelection,
    best_first,
    chosen_hits,
    hits_to_draw,
)
from peplik.pipeline._report._tally import (
    HitHistograms,
    ReportView,
    count_by_fdr,
    hit_histograms,
    row_groups_of,
)

__all__ = [
    "RELIABILITY_COLUMNS",
    "HitHistograms",
    "HitSelection",
    "MirrorExample",
    "ReportData",
    "ReportView",
    "annotate",
    "best_first",
    "best_groups",
    "best_peptides",
    "by_charge",
    "by_charge_class",
    "calibration_figure",
    "chosen_hits",
    "commonest_shifts",
    "count_by_fdr",
    "emission_figure",
    "find_spectra",
    "gather_reliability",
    "hit_histograms",
    "hits_to_draw",
    "intensity_figure",
    "load_spectra",
    "mirror_figure",
    "model_spectra",
    "row_groups_of",
    "save_spectra",
    "undetermined_figure",
    "write_page",
]

"""The stages of a job, a module for each.

In: what the stage before returned, a folder for its parts, and `Workers`. Out: what the next stage
needs. No stage calls the driver.
"""

from peplik.jobs._stages._candidates import open_candidates
from peplik.jobs._stages._conclusion import conclude
from peplik.jobs._stages._diagnosis import check_yield, diagnose
from peplik.jobs._stages._first_pass import first_pass
from peplik.jobs._stages._fragment_index import index_use
from peplik.jobs._stages._grouping import group_spectra, plan_for_files
from peplik.jobs._stages._inputs import (
    Input,
    Paths,
    checked_names,
    digest_inputs,
    listed_names,
    searched_names,
    spectrum_names,
)
from peplik.jobs._stages._labelled import TRAINING_TOLERANCE, train_on_labels
from peplik.jobs._stages._partitions import (
    BYTES_PER_PAIR,
    Partitioner,
    partition_size,
    shortlists_per_partition,
)
from peplik.jobs._stages._planning import Job, checked, plan_job, request_fingerprint, workers_for
from peplik.jobs._stages._publishing import (
    announce,
    announce_plan,
    announce_settings,
    announce_warnings,
    describe_time,
    write_record,
    write_result,
)
from peplik.jobs._stages._quantification import gather_scans, scans_of_runs
from peplik.jobs._stages._reading import read_run_spectra
from peplik.jobs._stages._refit import (
    ALL_FOLDS,
    MIN_HITS,
    confident_rows,
    fit_likelihoods,
    refit,
    starting_fit,
    store_psms,
)
from peplik.jobs._stages._release_1_0 import as_begun, upgrade_checkpoint
from peplik.jobs._stages._reporting import REPORT_PAGE, checked_record, write_report
from peplik.jobs._stages._scorer import Scorer
from peplik.jobs._stages._scoring import in_output_order, score_run
from peplik.jobs._stages._sites import site_rules
from peplik.jobs._stages._subtraction import subtract_peptides

__all__ = [
    "ALL_FOLDS",
    "BYTES_PER_PAIR",
    "MIN_HITS",
    "REPORT_PAGE",
    "TRAINING_TOLERANCE",
    "Input",
    "Job",
    "Partitioner",
    "Paths",
    "Scorer",
    "announce",
    "announce_plan",
    "announce_settings",
    "announce_warnings",
    "as_begun",
    "check_yield",
    "checked",
    "checked_names",
    "checked_record",
    "conclude",
    "confident_rows",
    "describe_time",
    "diagnose",
    "digest_inputs",
    "first_pass",
    "fit_likelihoods",
    "gather_scans",
    "group_spectra",
    "in_output_order",
    "index_use",
    "listed_names",
    "open_candidates",
    "partition_size",
    "plan_for_files",
    "plan_job",
    "read_run_spectra",
    "refit",
    "request_fingerprint",
    "scans_of_runs",
    "score_run",
    "searched_names",
    "shortlists_per_partition",
    "site_rules",
    "spectrum_names",
    "starting_fit",
    "store_psms",
    "subtract_peptides",
    "train_on_labels",
    "upgrade_checkpoint",
    "workers_for",
    "write_record",
    "write_report",
    "write_result",
]

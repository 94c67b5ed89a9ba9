"""Stage: opening the source of candidates, the one step in which the commands differ."""

from collections import Counter

from peplik.conf._compute import Compute
from peplik.conf._remarks import Remarks
from peplik.jobs._runtime import Workers
from peplik.jobs._stages._candidate_source import CandidateSource
from peplik.jobs._stages._database import open_database
from peplik.jobs._stages._engine_results import open_engine_results
from peplik.jobs._stages._fragment_index import with_fragment_index
from peplik.jobs._stages._grouping import SpectrumGroup
from peplik.jobs._stages._library import open_library
from peplik.jobs._stages._planning import Job
from peplik.jobs._stages._reading import RunSpectra


def open_candidates(
    job: Job,
    spectra: RunSpectra,
    group: SpectrumGroup,
    compute: Compute,
    workers: Workers,
    remarks: Remarks,
) -> CandidateSource:
    plan, shared = group.plan, spectra.chunks[0].stem.parent
    if results := job.inputs_of("psms"):
        opened = open_engine_results(results, spectra, job.settings, plan, shared, workers, remarks)
    elif libraries := job.inputs_of("library"):
        opened = open_library(libraries[0], group.model.predictor, plan, group.folder, workers)
    else:
        opened = open_database(job.inputs_of("fasta"), plan, compute, shared, workers)
        opened = with_fragment_index(opened, group.chunks, workers)
    for note in opened.notes:
        remarks.note(note)
    remarks.skipped |= Counter(opened.skipped)
    return opened

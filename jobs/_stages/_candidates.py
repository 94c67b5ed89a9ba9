"""Stage: opening the source of candidates, the one step in which the commands differ."""

from pathlib import Path

from peplik.conf._compute import Compute
from peplik.jobs._runtime import Workers
from peplik.jobs._stages._candidate_source import CandidateSource
from peplik.jobs._stages._database import open_database
from peplik.jobs._stages._engine_results import open_engine_results
from peplik.jobs._stages._library import open_library
from peplik.jobs._stages._planning import Job
from peplik.jobs._stages._reading import RunSpectra


def open_candidates(
    job: Job, spectra: RunSpectra, compute: Compute, folder: Path, workers: Workers
) -> CandidateSource:
    if results := job.inputs_of("psms"):
        return open_engine_results(results, spectra, job.asked, job.plan, folder, workers)
    if libraries := job.inputs_of("library"):
        return open_library(libraries[0], job.model.predictor, job.plan, folder, workers)
    return open_database(job.inputs_of("fasta"), job.plan, compute, folder, workers)

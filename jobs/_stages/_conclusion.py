"""Stage: all the tables that follow from the scored parts, for one run or for a batch."""

from collections.abc import Collection, Sequence
from pathlib import Path

from peplik.conf._compute import Compute
from peplik.conf._remarks import Remarks
from peplik.jobs._runtime import Workers
from peplik.jobs._stages._accepted import write_accepted
from peplik.jobs._stages._confidence import assess_confidence
from peplik.jobs._stages._planning import Job
from peplik.jobs._stages._proteins import open_proteins
from peplik.jobs._stages._quantification import Scans, quantify
from peplik.jobs._stages._sites import write_modification_tables
from peplik.pipeline._confidence import Annotator, Summary


def conclude(
    job: Job,
    groups: Sequence[Sequence[Path]],
    staged: Path,
    parts: Path,
    compute: Compute,
    workers: Workers,
    remarks: Remarks,
    *,
    scans: Scans,
    withheld: str | None = None,
    unrated: Collection[str] = (),
) -> Summary:
    """Write the tables into `staged`. The other arguments are as for `assess_confidence`."""
    settings, fasta, store = job.settings, job.inputs_of("fasta"), None
    if fasta:
        store = open_proteins(fasta, bool(settings.contaminants), compute, parts, workers)
    summary = assess_confidence(
        groups,
        staged,
        parts,
        workers,
        remarks,
        withheld=withheld,
        unrated=unrated,
        fdr=settings.fdr,
        annotator=Annotator(store, settings.enzyme),
    )
    quantify(job, scans, staged, parts, workers, remarks)
    write_modification_tables(staged, settings, workers, remarks)
    write_accepted(staged, settings.fdr, parts, workers)
    return summary

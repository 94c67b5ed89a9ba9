"""Stage: all the tables that follow from the scored parts, for one run or for a batch."""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path

import pyarrow as pa

from peplik.conf._compute import Compute
from peplik.conf._presets import resolve
from peplik.conf._remarks import Remarks
from peplik.jobs._runtime import Workers
from peplik.jobs._stages._accepted import write_accepted
from peplik.jobs._stages._confidence import assess_confidence
from peplik.jobs._stages._planning import Job
from peplik.jobs._stages._quantification import Scans, quantify
from peplik.pipeline._confidence import ProteinStore, Summary
from peplik.pipeline._io import save_table
from peplik.pipeline._peptides import digestion_of, read_fasta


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
    fdr, store = job.settings.fdr, _open_proteins(job, compute, parts, workers)
    summary = assess_confidence(
        groups,
        staged,
        parts,
        workers,
        remarks,
        withheld=withheld,
        unrated=unrated,
        fdr=fdr,
        store=store,
    )
    quantify(job, scans, staged, parts, workers, remarks)
    write_accepted(staged, fdr, parts, workers)
    return summary


def _open_proteins(job: Job, compute: Compute, parts: Path, workers: Workers) -> ProteinStore:
    fasta = [each.path for each in job.inputs_of("fasta")]
    stored = workers.map(partial(_store_proteins, parts), enumerate(fasta), "Reading proteins")
    cuts = digestion_of(resolve(job.settings, "hcd")).cuts
    return ProteinStore([path for paths in stored for path in paths], cuts)


def _store_proteins(folder: Path, item: tuple[int, Path]) -> list[Path]:
    paths: list[Path] = []
    for proteins in read_fasta(item[1], Counter(), 32_000_000):
        count = len(proteins.accessions)
        buffers = map(pa.py_buffer, (proteins.offsets.astype("int32"), proteins.residues + 65))
        columns = {
            "accession": proteins.accessions,
            "sequence": pa.StringArray.from_buffers(count, *buffers),
            **dict.fromkeys(["gene", "description"], pa.nulls(count, pa.string())),
            "is_contaminant": pa.repeat(False, count),
        }
        paths.append(folder / f"proteins-{item[0]}-{len(paths)}.arrow")
        save_table(paths[-1], pa.table(columns))
    return paths

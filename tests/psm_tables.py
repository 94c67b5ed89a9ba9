"""Small PSM tables and result folders for the tests of confidence and of the exports."""

import dataclasses
import itertools
import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import feather

from peplik.conf._compute import Compute
from peplik.conf._settings import Settings
from peplik.jobs._runtime import connect
from peplik.jobs._stages._confidence import assess_confidence
from peplik.pipeline import _quantification
from peplik.pipeline._peptides import parse_peptidoforms, peptide_masses
from peplik.pipeline._tables import PSM_SCHEMA


def psm_table(rows):
    """A table from dicts that need hold only `sequence` and what else matters to the test."""
    rows = [{"peptidoform": row["sequence"], "charge": 2, **row} for row in rows]
    masses = peptide_masses(parse_peptidoforms([row["peptidoform"] for row in rows]))
    filled = [
        {
            "file": "run.mzML",
            "spectrum_index": at,
            "spectrum_id": f"scan={row.get('spectrum_index', at) + 1}",
            "scan": row.get("spectrum_index", at) + 1,
            "retention_time": 60.0,
            "precursor_mz": mass / row["charge"] + 1.007276466621,
            "rank": 1,
            "component": 1,
            "is_contaminant": False,
            "proteins": ["P1"],
            "is_decoy": False,
            "peptide_mass": mass,
            "precursor_error_ppm": 0.0,
            "isotope_error": 0,
            "missed_cleavages": 0,
            "matched_peaks": 9,
            "fragment_error_ppm": 1.5,
            "llr": row.get("score", 1.0) + 4,
            "log_prior": -1.0,
            "background": 3.0,
            "posterior": 0.5,
            "score": 1.0,
            **row,
        }
        for at, (row, mass) in enumerate(zip(rows, masses, strict=True))
    ]
    return pa.Table.from_pylist(filled, PSM_SCHEMA)


def random_run(spectra, seed=0, file="run.mzML", ranks=2):
    """Half of the best hits are right, and peptides and proteins repeat."""
    rng = np.random.default_rng(seed)
    letters = np.random.default_rng(1).choice(list("ADEFGILNPSTV"), (spectra * 2, 9))
    sequences = ["".join(row) + "K" for row in letters]
    rows = []
    for spectrum in range(spectra):
        right = rng.random() < 0.5
        score = rng.normal(5 if right else -3, 2)
        for rank in range(1, ranks + 1):
            at = rng.integers(spectra // 3 + 1 if right and rank == 1 else len(sequences))
            decoy = bool(not (right and rank == 1) and rng.random() < 0.5)
            names = sorted({f"P{at // 4}", f"P{(at + 1) // 4}"})
            rows.append(
                {
                    "file": file,
                    "spectrum_index": spectrum,
                    "rank": rank,
                    "sequence": sequences[at][-2::-1] + "R" if decoy else sequences[at],
                    "proteins": [f"DECOY_{name}" if decoy else name for name in names],
                    "is_decoy": decoy,
                    "score": round(score if rank == 1 else min(score, 0) - rank, 2),
                }
            )
    return psm_table(rows)


def write_parts(tables, folder):
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{number}.arrow" for number in range(len(tables))]
    for table, path in zip(tables, paths, strict=True):
        feather.write_feather(table, path)
    return paths


def concluded(groups, folder, workers=2, **options):
    with connect(Compute(workers=workers), []) as pool:
        return assess_confidence(groups, folder, folder / "scratch", pool, **options)


def result_folder(psms, folder, **settings):
    files = psms["file"].unique().to_pylist()
    parts = write_parts([psms.filter(pc.field("file") == file) for file in files], folder / "parts")
    summary = concluded([[part] for part in parts], folder)
    resolved = Settings(preset="hcd", precursor_tol="20ppm", fragment_tol="0.02Da", **settings)
    inputs = [(name, "spectra") for name in files]
    run = {
        "format_version": 1,
        "command": "search",
        "versions": {"peplik": "1.0.0"},
        "settings": dataclasses.asdict(resolved),
        "inputs": [
            {"path": path, "role": role, "sha256": "0" * 64}
            for path, role in [*inputs, ("proteins.fasta", "fasta")]
        ],
        "summary": summary.as_json(),
    }
    (folder / "run.json").write_text(json.dumps(run))
    return folder


def write_quantities(folder, channels, files=("run.mzML",)):
    """All of protein P1 has 10 in the first sample, 20 in the next, and so on. The rest is null."""
    tables = {}
    for table, source in (("psm", "psms"), ("peptide", "psms"), ("protein", "proteins")):
        tables[table] = [
            {**row, "file": file, "channel": channel, "is_transferred": False}
            | dict.fromkeys(
                ["intensity", "corrected"], 10.0 * n if "P1" in row["proteins"] else None
            )
            for row in pq.read_table(folder / f"{source}.parquet").to_pylist()
            for n, (file, channel) in enumerate(itertools.product(files, channels), 1)
        ]
    for table, rows in list(tables.items())[channels[0] is None :]:
        schema = getattr(_quantification, f"{table.upper()}_QUANTITY_SCHEMA")
        pq.write_table(pa.Table.from_pylist(rows, schema), folder / f"{table}_quantities.parquet")

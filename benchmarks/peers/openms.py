"""OpenMS's isobaric channel extractor and its targeted feature finder, through pyopenms."""

import gzip
import json
import tempfile
from pathlib import Path

from benchmarks.common import measure
from benchmarks.peers import environments


def reporters(path, kit, tolerance, work):
    rows = _run("reporters", path, work, lambda _: [kit, tolerance])
    return {int(position): intensities for position, intensities in rows.items()}


def areas(path, psms, window, work):
    """By (peptidoform, charge), for rows of `psms.parquet`."""

    def listed(folder):
        columns = ("peptidoform", "charge", "precursor_mz", "retention_time")
        (folder / "psms").write_text(json.dumps([[row[name] for name in columns] for row in psms]))
        return [folder / "psms", window]

    return {(name, charge): area for name, charge, area in _run("areas", path, work, listed)}


def _run(task, path, work, arguments):
    with tempfile.TemporaryDirectory(dir=work) as name:
        folder = Path(name)
        if path.suffix == ".gz":
            (folder / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
            path = folder / path.stem
        command = environments.command("openms", work)
        measure.run([*command, task, folder / "out", path, *arguments(folder)])
        return json.loads((folder / "out").read_text())

"""peplik through its command line, as a user runs it."""

import json
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.common import measure

COMMAND = Path(sys.executable).with_name("peplik")


class Outcome(NamedTuple):
    cost: measure.Cost
    record: dict  # run.json
    tables: dict  # all of them, by name

    @property
    def hits(self):
        """Each spectrum's best hit, to be counted by the same code as the peers'."""
        psms = self.tables["psms"]
        return [
            measure.Hit(
                (row["file"], row["spectrum_index"]),
                row["score"],
                row["is_decoy"],
                row["sequence"],
                tuple(row["proteins"]),
            )
            for row in psms.filter(psms["rank"].to_numpy() == 1).to_pylist()
        ]


def accepted(table, level=0.01):
    return table.filter((pc.field("q_value") <= level) & ~pc.field("is_decoy"))


def identify(arguments, work, cores, env=None):
    work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=work) as name:
        out = Path(name, "out")
        cost, _ = measure.run([COMMAND, *arguments, "--workers", cores, "--out", out], env=env)
        tables = {path.stem: pq.read_table(path) for path in out.glob("*.parquet")}
        return Outcome(cost, json.loads((out / "run.json").read_text()), tables)


def search(run, work, cores, *flags, index_cache=None, env=None):
    """The index is built afresh, as the peers' is, unless `index_cache` holds it."""
    work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=work) as empty:
        inputs = [*run.files, "--fasta", run.fasta, "--cache-dir", index_cache or empty]
        return identify(["search", *inputs, *run.flags(), *flags], work, cores, env)


def rescore_arguments(run, spectra, pepxml):
    """`spectra` are files. The pepXML states the modifications."""
    settings = ["--preset", run.preset, "--precursor-tol", run.precursor_tol]
    return ["rescore", *spectra, "--psms", pepxml, *settings]

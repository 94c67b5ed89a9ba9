"""A finished result folder."""

import dataclasses
from pathlib import Path
from typing import Any

import pyarrow as pa

from peplik.pipeline._tables import Kind, open_table, read_run


@dataclasses.dataclass(frozen=True)
class Result:
    """The files in `folder`. Each table is read whole when it is asked for."""

    folder: Path

    @property
    def psms(self) -> pa.Table:
        return self._read("psms")

    @property
    def peptides(self) -> pa.Table:
        return self._read("peptides")

    @property
    def proteins(self) -> pa.Table:
        return self._read("proteins")

    @property
    def run(self) -> dict[str, Any]:
        """The contents of `run.json`."""
        return read_run(Path(self.folder))

    def _read(self, kind: Kind) -> pa.Table:
        with open_table(Path(self.folder), kind) as file:
            return file.read()

"""How much sooner several workers read spectrum files than one does.

    python -m benchmarks shared_reading FILE... --work WORK

The reading stage alone is timed, from the files to their chunks on disk, on local threads. Give one
large plain file to time its sharing. Each time is the least wall time of several turns.
"""

import tempfile
import time
from pathlib import Path

from benchmarks.common.arguments import absolute, parser_for
from peplik.conf._compute import Compute
from peplik.conf._remarks import Remarks
from peplik.jobs._runtime import connect
from peplik.jobs._stages import digest_inputs, read_run_spectra


def timed(files, count, work):
    """Wall seconds, spectra and tasks."""
    with (
        connect(Compute(workers=count), []) as workers,
        tempfile.TemporaryDirectory(dir=work) as parts,
    ):
        inputs = digest_inputs({"spectra": files}, workers)
        start = time.perf_counter()
        spectra = read_run_spectra(inputs, [2, 3], Path(parts), workers, Remarks())
        return time.perf_counter() - start, spectra.size, workers.task_counts["Reading spectra"]


def main():
    parser = parser_for(__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--work", type=absolute, required=True)
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--turns", type=int, default=4)
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    turns = [
        [timed(options.files, count, options.work) for count in (1, options.cores)]
        for _ in range(options.turns)
    ]
    (one, spectra, _), (several, _, tasks) = map(min, zip(*turns, strict=True))
    print(f"{spectra:,} spectra in {tasks} tasks: {one:.2f} s on one worker, ", end="")
    print(f"{several:.2f} s on {options.cores}, which is {one / several:.2f} times as fast.")

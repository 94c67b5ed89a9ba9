"""The results of Li, Eng & Stephens 2012, measured again, as the tables of docs/paper.md.

    python -m benchmarks paper DATA --work WORK [--parts table1 table2 table3 larger ...]

WORK keeps Comet's searches and the held-out predictors. All else is computed afresh.
"""

from benchmarks.common import datasets
from benchmarks.paper import calibration, entrapped, ranking, recovery

PARTS = {
    "table1": recovery.table1,
    "table2": ranking.table2,
    "table3": ranking.table3,
    "larger": entrapped.larger_table3,
    "ascent": ranking.ascent,
    "calibration": calibration.calibration,
}


def main():
    parser = datasets.parser(__doc__, runs=False)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seed", type=int, default=0, help="of every random draw [default: 0]")
    options = parser.parse_args()
    for part in options.parts:
        PARTS[part](options)

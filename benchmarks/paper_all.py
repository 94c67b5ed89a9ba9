"""The results of Li, Eng & Stephens 2012, measured again, as the tables of docs/paper.md.

    python benchmarks/paper.py DATA --work WORK [--parts table1 table2 table3 ascent calibration]

WORK keeps Comet's searches and the held-out predictors. All else is computed afresh.
"""

import datasets
import paper_calibration
import paper_ranking
import paper_recovery

PARTS = {
    "table1": paper_recovery.table1,
    "table2": paper_ranking.table2,
    "table3": paper_ranking.table3,
    "ascent": paper_ranking.ascent,
    "calibration": paper_calibration.calibration,
}


def main():
    parser = datasets.parser(__doc__, runs=False)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seed", type=int, default=0, help="of every random draw [default: 0]")
    options = parser.parse_args()
    for part in options.parts:
        PARTS[part](options)


if __name__ == "__main__":
    main()

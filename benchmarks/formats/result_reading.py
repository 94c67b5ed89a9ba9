"""Candidates read in a second of CPU time, beside pyteomics on the same pepXML.

python -m benchmarks result_reading RESULTS...
"""

import time
from pathlib import Path

from pyteomics import pepxml

from benchmarks.common.arguments import parser_for
from peplik.pipeline._candidates import Piece, read_piece


def by_peplik(path):
    return sum(len(batch.table) for batch in read_piece(path, Piece(path)))


def by_pyteomics(path):
    with pepxml.read(str(path), use_index=False) as queries:
        return sum(len(query.get("search_hit", ())) for query in queries)


def rate(reader, path):
    rates = []
    for _ in range(3):
        start = time.process_time()
        rates.append(reader(path) / (time.process_time() - start))
    return max(rates)


def main():
    parser = parser_for(__doc__)
    parser.add_argument("results", nargs="+", type=Path, help="other engines' results")
    for path in parser.parse_args().results:
        ours = rate(by_peplik, path)
        line = f"{path.name}: {ours:,.0f} candidates/s"
        if path.name.lower().endswith((".pep.xml", ".pepxml")):
            line += f", {ours / rate(by_pyteomics, path):.1f} times pyteomics"
        print(line)

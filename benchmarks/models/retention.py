"""How well retention is predicted, and whether its evidence treats targets and decoys alike.

python -m benchmarks retention DATA --work WORK --measure accuracy   leaves out each of --sources
python -m benchmarks retention DATA --work WORK --measure fairness   searches each of --runs
"""

import time

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.common import datasets, measure, ours
from benchmarks.models import annotated
from peplik.kernels._arrays import owners
from peplik.pipeline._peptides import as_leucine, format_sequences, parse_peptidoforms
from peplik.pipeline._prediction import elutions_of, fit_retention, shipped_retention
from peplik.pipeline._prediction._retention_index import fit_retention_network

RUNS = ("human_hcd", "human_replicates")
SOURCES = ("ProteomeTools", "DeepLC-dia")


def spearman(x, y):
    ranks = [np.argsort(np.argsort(each)) for each in (x, y)]
    return f"{np.corrcoef(*ranks)[0, 1]:.4f}"


def accuracy(data, left_out):
    peptides, times, sources = annotated.load_retention(data)
    sequences = as_leucine(format_sequences(peptides)).dictionary_encode().indices.to_numpy()
    letters = np.bincount(
        owners(peptides.offsets) * 26 + peptides.residues, minlength=26 * len(times)
    ).reshape(-1, 26)
    rows = []
    for source in left_out:
        train, test = np.flatnonzero(sources != source), np.flatnonzero(sources == source)
        numbers = np.unique(sources[train], return_inverse=True)[1]
        network = fit_retention_network(peptides.take(train), times[train], numbers)
        index = network.predict(peptides.take(test))[0]
        seen, own = np.isin(sequences[test], sequences[train]), times[test]
        # The sum of residues is even fitted on the source that it is tested on.
        x = np.column_stack([letters[test], np.log(letters[test].sum(axis=1)), np.ones(len(test))])
        rows.append(
            [
                source,
                f"{len(test):,} ({(~seen).sum():,} new)",
                spearman(index, own),
                spearman(index[~seen], own[~seen]),
                spearman(index[seen], own[seen]),
                spearman(x @ np.linalg.lstsq(x, own)[0], own),
            ]
        )
    header = ["Left out", "Peptides", "All", "New sequences", "Seen elsewhere", "Sum of residues"]
    measure.print_table("Spearman's correlation", header, rows)
    some, network = peptides.take(np.arange(0, len(times), 80)), shipped_retention()
    start = time.process_time()
    for _ in range(10):
        network.predict(some)
    print(f"{1e5 * (time.process_time() - start) / len(some.n_term):.1f} µs a peptide")


def fairness(options):
    """Ranks 3 and below are wrong, whether they are targets or decoys."""
    known = as_leucine(format_sequences(annotated.load_retention(options.data)[0]))
    rows = []
    for name in options.runs:
        run = datasets.load(name, options.data, options.work)
        flags = "--report-ranks", 20, "--peptides-per-spectrum", 1
        psms = ours.search(run, options.work, options.cores, *flags).tables["psms"]
        rank, q, is_decoy = (psms[each].to_numpy() for each in ("rank", "q_value", "is_decoy"))
        files = psms["file"].combine_chunks().dictionary_encode().indices.to_numpy()
        peptides = parse_peptidoforms(psms["peptidoform"].combine_chunks())
        oxidised = pc.count_substring(psms["peptidoform"], "Oxidation").to_numpy()
        seconds = psms["retention_time"].to_numpy()
        elutions = elutions_of(peptides, np.arange(len(rank)), oxidised, seconds, files)
        right = np.flatnonzero((rank == 1) & ~is_decoy & (q <= 0.05))
        model = fit_retention(
            elutions.take(right), elutions.take(np.flatnonzero(is_decoy)), len(run.files)
        )
        if model is None:
            continue
        odds = model.log_odds(elutions)
        sequences = as_leucine(psms["sequence"].combine_chunks())
        seen = np.asarray(pc.is_in(sequences, known))
        wrong = (rank > 2) & ~np.asarray(pc.is_in(sequences, sequences.take(pa.array(right))))
        kinds = right, wrong & is_decoy, wrong & ~is_decoy, wrong & ~is_decoy & seen
        mirrored = elutions_of(_reversed(peptides), np.arange(len(rank)), oxidised, seconds, files)
        of_decoys = model.log_odds(mirrored)[kinds[-1]]
        rows.append([name, *(_mean(odds[each]) for each in kinds), _mean(of_decoys)])
    header = ["Run", "Confident", "Decoys", "Wrong targets", "Those in training", "Those, reversed"]
    measure.print_table("Mean log odds from retention, ± its standard error", header, rows)


def _reversed(peptides):
    """Between their end residues, as most decoys are."""
    owner, place = owners(peptides.offsets), np.arange(len(peptides.residues))
    first, last = peptides.offsets[owner], peptides.offsets[owner + 1] - 1
    place = np.where((place == first) | (place == last), place, first + last - place)
    return peptides._replace(residues=peptides.residues[place], deltas=peptides.deltas[place])


def _mean(values):
    return f"{values.mean():.2f} ± {values.std() / np.sqrt(len(values)):.2f}"


def main():
    parser = datasets.parser(__doc__)
    parser.set_defaults(runs=RUNS)
    parser.add_argument("--sources", nargs="+", default=SOURCES, help="to leave out")
    parser.add_argument("--measure", choices=("accuracy", "fairness"), required=True)
    options = parser.parse_args()
    if options.measure == "accuracy":
        accuracy(options.data, options.sources)
    else:
        fairness(options)

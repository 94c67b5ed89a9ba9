"""What the benchmarks of this folder share."""

import dataclasses

from benchmarks.common import datasets, ours


def parser(doc, parts):
    parser = datasets.parser(doc, runs=False)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument(
        "--every", type=int, default=1, help="search every so-manyth file of human_large"
    )
    return parser


def load(name, options):
    run = datasets.load(name, options.data, options.work)
    every = options.every if name == "human_large" else 1
    return dataclasses.replace(run, files=run.files[::every])


def search(run, options, *flags):
    """With the indexes kept between searches."""
    return ours.search(run, options.work, options.cores, *flags, index_cache=options.work / "cache")


def leucine(sequence):
    return sequence.replace("I", "L")

"""The table of commands: the arguments, settings and compute options that each one takes."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from peplik.conf._compute import Compute
from peplik.conf._config import Option, options_of
from peplik.conf._settings import Settings

SETTINGS = options_of(Settings)
COMPUTE = options_of(Compute)


class Command(NamedTuple):
    """A function of `peplik.jobs`. Its first argument may be positional."""

    summary: str
    arguments: tuple[Option, ...]
    settings: Collection[str] = ()
    compute: Collection[str] = ()

    @property
    def options(self) -> dict[str, Option]:
        return {
            **{argument.name: argument for argument in self.arguments},
            **{name: option for name, option in SETTINGS.items() if name in self.settings},
            **{name: option for name, option in COMPUTE.items() if name in self.compute},
        }


def _argument(
    name: str, help: str, kind: type = Path, many: bool = False, default: Any = None, **details: Any
) -> Option:
    return Option(name, kind, many, default, {"help": help, **details})


def _inputs(name: str, help: str) -> Option:
    return _argument(name, help, many=True, positional=True, required=True)


def _out(help: str, metavar: str = "FILE") -> Option:
    return _argument("out", help, required=True, metavar=metavar)


def _switch(name: str, help: str) -> Option:
    return _argument(name, help, bool, default=False)


_SPECTRA = _inputs("spectra", "MGF, mzML, mzXML, MS2 or DTA files, plain or gzipped")
_FASTA = _argument("fasta", "protein databases", many=True)
_LIBRARY = _argument("library", "a spectral library to search instead", metavar="FILE")
_FOLDER = _out("the folder for the results", "DIR")
_OVERWRITE = _switch("overwrite", "replace a finished result of other inputs or settings")
_STRICT = _switch("strict", "end with status 2 if there is a warning, once the results are written")
_FROM = _argument("from", "a file with one PEPTIDOFORM/CHARGE a line", metavar="FILE")
_RESULTS = _argument("results", "the folder of a search", positional=True, required=True)

_PREDICTION = {"preset", "model"}
_DATABASE = {
    "fixed_mod",
    "variable_mod",
    "max_variable_mods",
    "enzyme",
    "specificity",
    "missed_cleavages",
    "min_length",
    "max_length",
}
# What only a search of databases or a library can use, and what only shapes a result's tables.
_SEARCHING = {"peptides_per_spectrum", "open", "open_range", "contaminants", "group_fdr", "auto"}
_REPORTING = {"report_ranks", "fdr", "quantify", "impurities"}

COMMANDS = {
    "search": Command(
        "identify spectra against protein databases or a spectral library",
        (
            _SPECTRA,
            _FASTA,
            _LIBRARY,
            _FOLDER,
            _OVERWRITE,
            _STRICT,
            _switch("dry_run", "print the expected peptides, pairs, memory and disk, and stop"),
        ),
        SETTINGS,
        COMPUTE,
    ),
    "rescore": Command(
        "re-rank the candidates that other search engines listed",
        (
            _SPECTRA,
            _argument("psms", "the other engines' result files", many=True, required=True),
            _argument("fasta", "the databases searched, for genes and positions", many=True),
            _FOLDER,
            _OVERWRITE,
            _STRICT,
        ),
        # Some formats leave fixed modifications out of their peptides.
        (SETTINGS.keys() - _DATABASE - _SEARCHING - {"shortlist"}) | {"fixed_mod"},
        COMPUTE,
    ),
    "batch": Command(
        "search many runs, with FDR for each and across all; only new ones are searched",
        (
            _inputs("runs", "folders of runs, or manifests"),
            _switch("rescore", "rescore each run with the other engines' results beside it"),
            _FASTA,
            _LIBRARY,
            _FOLDER,
            _OVERWRITE,
            _STRICT,
        ),
        SETTINGS,
        COMPUTE,
    ),
    "train": Command(
        "fit a model to annotated spectra, or to unlabelled ones and a database",
        (
            _inputs("annotated", "spectra with their peptides"),
            _argument("fasta", "treat the spectra as unlabelled, and search these", many=True),
            _out("the model file to write", "MODEL"),
            _switch("fit_predictor", "fit the intensity predictor too"),
        ),
        SETTINGS.keys() - _SEARCHING - _REPORTING - {"refit"},
        COMPUTE,
    ),
    "predict": Command(
        "predict the spectra of peptidoforms",
        (
            _argument("peptidoforms", "such as PEPTIDEK/2", str, many=True, positional=True),
            _FROM,
            _out("an .mgf, .msp or .parquet file"),
        ),
        _PREDICTION,
    ),
    "simulate": Command(
        "draw spectra, with their true labels, from the generative model",
        (
            _argument("fasta", "draw peptides from these proteins", many=True),
            _FROM,
            _out("the file to write"),
            _argument("spectra", "how many to draw", int, default=1000, minimum=1),
            _argument("seed", "the same seed draws the same spectra", int, default=0, minimum=0),
        ),
        _PREDICTION | _DATABASE | {"fragment_tol", "charges"},
    ),
    "report": Command("write the report.html of a result again", (_RESULTS,)),
    "plot": Command(
        "draw the paper's figures for a result",
        (_RESULTS, _argument("out", "the folder for the figures", metavar="DIR")),
    ),
    "export": Command(
        "write a result as TSV, PIN, pepXML, mzIdentML, mzTab, an MSstats table or a library",
        (
            _RESULTS,
            _out(
                "ends in .tsv, .pin, .pep.xml, .mzid, .mztab, msstats.csv, .msp or .mzSpecLib.txt"
            ),
            _argument(
                "table",
                "the table that a TSV holds; psms if left out",
                str,
                choices=("psms", "peptides", "proteins", "sites"),
            ),
            _argument("fdr", "write only the targets within this FDR", float),
        ),
    ),
    "demo": Command(
        "make a small data set, search it, and count the right answers",
        (_argument("out", "the folder to work in", default="peplik-demo", metavar="DIR"),),
        compute=COMPUTE,
    ),
}

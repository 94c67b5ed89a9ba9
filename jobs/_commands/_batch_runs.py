"""Finding a batch's runs in folders and manifests, and other engines' results for them."""

import functools
import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from peplik.conf._errors import InputError
from peplik.pipeline._io import read_lines
from peplik.pipeline._spectra import is_spectrum_file, refuse_vendor_data, spectrum_files_in
from peplik.pipeline._tables import read_run

_RESULTS = re.compile(r"(?i)\.(pep\.xml|pepxml|mzid|mzidentml|pin|sqt|t\.xml|xtan\.xml)(\.gz)?$")
# Notes and other tools' tables end like this too, so the content decides.
_MAYBE_RESULTS = re.compile(r"(?i)\.(tsv|parquet|txt|csv|xml)(\.gz)?$")
_TABLES = re.compile(r"(?i)\.(tsv|parquet)(\.gz)?$")


class Fraction(NamedTuple):
    """A spectrum file of a batch, with what a manifest says of it."""

    path: Path
    run: str = ""
    results: tuple[Path, ...] = ()


def runs_by_name(sources: Sequence[str], out: Path) -> dict[str, list[Fraction]]:
    listed: dict[str, Fraction] = {}
    for new in (entry for source in sources for entry in _entries(Path(source))):
        # A file that is reached twice, as through a link, must not count twice.
        first = listed.setdefault(os.path.realpath(new.path), new)
        if new.run and first.run and new.run != first.run:
            raise InputError(f"{new.path}: is listed for two runs, {first.run} and {new.run}")
        both = Fraction(first.path, new.run or first.run, first.results + new.results)
        listed[os.path.realpath(new.path)] = both
    named: dict[str, list[Fraction]] = {}
    for each in listed.values():
        if each.run:
            named.setdefault(_folder_name(each.run), []).append(each)
    for each in (each for each in listed.values() if not each.run):
        name = _folder_name(each.path.name)
        # A namesake from another folder must not take the result of the file that came first.
        earlier = out / "runs" / name
        is_anothers = (earlier / "run.json").exists() and all(
            old["path"] != str(each.path) for old in read_run(earlier)["inputs"]
        )
        if name in named or is_anothers:
            name += f"-{hashlib.sha256(os.fsencode(each.path)).hexdigest()[:8]}"
        named[name] = [each]
    if not named:
        raise InputError(f"{', '.join(sources) or 'batch'}: no spectrum files")
    return dict(sorted(named.items()))


def results_finder(
    holds_results: Callable[[Path], bool],
) -> Callable[[Sequence[Fraction]], tuple[list[str], str]]:
    """A function from a run to its results files, and to what it still waits for, if anything."""
    by_stem = functools.cache(_files_by_stem)

    def beside(path: Path) -> list[Path]:
        near = by_stem(path.parent)[_stem(path)]
        found = [each for each in near if _RESULTS.search(each.name) or holds_results(each)]
        # A table that is all there is must fail with its cause, not leave the run waiting.
        return found or [each for each in near if _TABLES.search(each.name)]

    def find(run: Sequence[Fraction]) -> tuple[list[str], str]:
        files, absent = dict[str, str](), []
        for each in run:
            own = each.results or beside(each.path)
            absent += [str(path) for path in own if not path.exists()]
            if not own and each.path.exists():
                absent.append(f"results beside {each.path}")
            files |= {os.path.realpath(path): str(path) for path in own}
        return list(files.values()), ", ".join(dict.fromkeys(absent))

    return find


def _files_by_stem(folder: Path) -> dict[str, list[Path]]:
    """`a.1.target.pin` belongs to `a.1.mzML` if there is one, or else to `a.mzML`."""
    paths = sorted(folder.glob("[!.]*"))
    stems, found = {_stem(path) for path in paths if is_spectrum_file(path)}, defaultdict(list)
    for path in paths:
        may_be = _RESULTS.search(path.name) or _MAYBE_RESULTS.search(path.name)
        if may_be and path.is_file() and not is_spectrum_file(path):
            stem = path.name.lower()
            while stem and stem not in stems:
                stem = stem.rpartition(".")[0]
            found[stem].append(path)
    return found


def _stem(path: Path) -> str:
    return re.sub(r"(_dta\.txt|\.[^.]*)$", "", path.name.lower().removesuffix(".gz"))


def _entries(source: Path) -> Iterator[Fraction]:
    if source.is_dir():
        yield from (Fraction(path.absolute()) for path in spectrum_files_in(source))
    elif is_spectrum_file(source):
        yield Fraction(source.absolute())
    else:
        refuse_vendor_data(source)
        yield from _manifest(source)


def _manifest(source: Path) -> list[Fraction]:
    entries, folder = [], source.parent.absolute()
    for _, line in read_lines(source):
        name, run, *results = (each.strip().strip('"') for each in f"{line.strip()}\t".split("\t"))
        if name and not name.startswith("#"):
            entries.append(Fraction(folder / name, run, tuple(folder / r for r in results if r)))
    if entries and not any(os.path.lexists(each.path) for each in entries):
        raise InputError(
            f"{source}: not named as a spectrum file is, and as a manifest it lists no file that "
            f"exists. The first would be {str(entries[0].path)[:200]}"
        )
    return entries


def _folder_name(name: str) -> str:
    return re.sub(r"[^\w.+-]|^\.", "_", name)[:120]

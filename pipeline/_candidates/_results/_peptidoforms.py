"""Settle what each listed peptide is, with the engine's own calculated mass as the check."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._chemistry import ALPHABET, N_TERM, modification_near
from peplik.kernels._arrays import PROTON, Bools, Floats, Ints, Peptides, owners
from peplik.pipeline._candidates._results._engine_results import Declared, MassKind
from peplik.pipeline._candidates._results._fixed import (
    FixedMod,
    average_excess,
    fit_fixed,
    nearest_named,
    usual_fixed,
    with_fixed,
)
from peplik.pipeline._candidates._results._notation import code_meanings, rewrite, tag_mass
from peplik.pipeline._peptides import explain, format_peptidoforms, parse_readable, peptide_masses

_SAMPLE = 1000
_CODE = re.compile(r"([A-Z]?)(\([a-z]{2}\))(?=([A-Z]?))")
_MAX_MEANINGS = 2000  # of all the two-letter codes of one peptide together
_PYROGLUTAMATE = (FixedMod("Q", -17.026549, N_TERM), FixedMod("E", -18.010565, N_TERM))


class Resolved(NamedTuple):
    """The usable rows of a results file, each with its ProForma and its neutral mass in Da."""

    rows: Ints  # of the results
    peptidoforms: pa.Array
    masses: Floats
    peptide: Ints  # each row's place in `peptides`
    peptides: Peptides
    skipped: Counter[str]
    example: str  # why the first unusable row is so


class _Written(NamedTuple):
    """Distinct peptides, each with a mass that was reported for it."""

    texts: pa.Array
    calculated: Floats
    charges: Floats

    def take(self, rows: Ints) -> "_Written":
        return _Written(self.texts.take(rows), self.calculated[rows], self.charges[rows])


class Reading(NamedTuple):
    """One way to read the peptides and masses of a whole file."""

    mass_kind: MassKind
    average: bool
    inclusive: bool
    fixed: tuple[FixedMod, ...]
    unwritten: tuple[tuple[FixedMod, ...], ...] = ()  # as in `Declared`
    symbols: tuple[tuple[str, str], ...] = ()


class _Parsed(NamedTuple):
    """The written peptides that could be parsed, as arrays. The rest is as in `Rewritten`."""

    rows: Ints
    peptides: Peptides
    slack: Floats
    unknown: dict[int, list[str]]


def neutral_masses(values: Floats, charges: Floats, kind: MassKind) -> Floats:
    if kind == "neutral/z":
        return values * charges
    if kind == "mz":
        return (values - PROTON) * charges
    return values - PROTON if kind == "mh" else values


def find_reading(
    sample: pa.Table, declared: Declared, assumed: Sequence[Sequence[FixedMod]]
) -> tuple[Reading, list[str]]:
    """The reading that gives most of a sample their reported masses, and notes on it."""
    written, notes = _distinct(sample)[0], []
    few = written.take(np.arange(0, len(written.texts), len(written.texts) // _SAMPLE + 1))
    everywhere, *of_protein_ends = map(tuple, assumed)
    declared = declared._replace(unwritten=(*declared.unwritten, *of_protein_ends))
    reading = _best_reading(few, declared, everywhere if declared.fixed is None else declared.fixed)
    parsed = _parse(written, dict(reading.symbols), reading.inclusive)
    if learned := _learn_marks(written, parsed, reading):
        notes.append(f"from the reported masses, {_describe(learned)}")
    peptides = _completed(parsed, written, reading)[0]
    changed = np.any(peptide_masses(peptides) != peptide_masses(parsed.peptides))
    if changed and reading.fixed and reading.fixed != declared.fixed:
        fixed = {mod.site: f"{mod.mass:+.4f}" for mod in reading.fixed}
        notes.append(f"taking as fixed modifications {_describe(fixed)}")
    return reading._replace(symbols=(*reading.symbols, *learned.items())), notes


def resolve(table: pa.Table, reading: Reading) -> Resolved:
    """Canonical peptidoforms for the rows that can be read and have the mass reported for them."""
    written, kind_of_row = _distinct(table)
    symbols = dict(reading.symbols)
    parsed = _parse(written, symbols, reading.inclusive)
    if learned := _learn_marks(written, parsed, reading):  # too rare to be in the sample
        symbols |= learned
        parsed = _parse(written, symbols, reading.inclusive)
    peptides, agrees = _completed(parsed, written, reading)
    if not agrees.all():
        completed = parsed._replace(peptides=peptides)
        if (respelled := _with_codes_settled(written, completed, agrees, reading)) is not None:
            parsed = _parse(respelled, symbols, reading.inclusive)
            peptides, agrees = _completed(parsed, respelled, reading)
    masses = peptide_masses(peptides)

    understood = ~np.isin(parsed.rows, list(parsed.unknown))
    place = np.full(len(written.texts), -1)
    place[parsed.rows[understood]] = np.flatnonzero(understood)
    place = place[kind_of_row]
    usable = np.append(agrees, False)[place]
    skipped = {
        "candidates with an unknown residue or modification": int(np.sum(place < 0)),
        "candidates whose mass is not the one reported": int(np.sum((place >= 0) & ~usable)),
    }
    example = ""
    if not usable.all():
        row = int(np.argmin(usable))
        one = written.take(kind_of_row[row : row + 1])
        example = f"On line {table['line'][row]}, {_why(one, symbols, reading, masses, place[row])}"
    place = place[usable]
    texts = format_peptidoforms(_cyclised_on_residue(peptides)).take(place)
    rows = np.flatnonzero(usable)
    return Resolved(rows, texts, masses[place], place, peptides, +Counter(skipped), example)


def _with_codes_settled(
    written: _Written, parsed: _Parsed, agrees: Bools, reading: Reading
) -> _Written | None:
    """Where a peptide's mass is wrong, give its two-letter codes the meanings that mend it."""
    coded = pc.match_substring_regex(written.texts, r"\([a-z]{2}\)").to_numpy(False)
    wrong = np.flatnonzero(~agrees & coded[parsed.rows])
    if not len(wrong):
        return None
    missing, tolerance = _missing(parsed, written, reading)
    texts = written.texts.to_pylist()
    for place, row in zip(wrong, parsed.rows[wrong], strict=True):
        texts[row] = _mended(texts[row], missing[place], tolerance[place])
    return written._replace(texts=pa.array(texts, pa.string()))


def _mended(text: str, missing: float, tolerance: float) -> str:
    marks = _CODE.findall(text)
    # A code before the first residue may be that residue's, as for pyroglutamate.
    meanings = [code_meanings(tag, before or N_TERM + after) for before, tag, after in marks]
    wanted = missing + sum(tag_mass(tag, before or N_TERM) or 0 for before, tag, _ in marks)
    choices = itertools.islice(itertools.product(*meanings), _MAX_MEANINGS)
    best = min(choices, key=lambda masses: round(abs(sum(masses) - wanted), 3), default=())
    if not best or abs(sum(best) - wanted) > tolerance:
        return text
    masses = iter(best)
    return _CODE.sub(lambda found: f"{found[1]}({next(masses):+f})", text)


def _distinct(table: pa.Table) -> tuple[_Written, Ints]:
    texts = table["peptide"].combine_chunks().fill_null("").dictionary_encode()
    masses = table["calculated"].combine_chunks().dictionary_encode("encode")
    codes = texts.indices.to_numpy().astype(np.int64) << 32 | masses.indices.to_numpy()
    _, first, kind_of_row = np.unique(codes, return_index=True, return_inverse=True)
    calculated = table["calculated"].to_numpy()[first]
    written = _Written(
        texts.dictionary.take(codes[first] >> 32),
        np.where(calculated > 0, np.minimum(calculated, 1e9), np.nan),
        table["charge"].to_numpy()[first].astype(np.float64),
    )
    return written, kind_of_row


def _parse(written: _Written, symbols: Mapping[str, str], inclusive: bool) -> _Parsed:
    texts, slack, unknown = rewrite(written.texts, symbols, inclusive)
    peptides, readable = parse_readable(texts)
    return _Parsed(np.flatnonzero(readable), peptides, slack[readable], unknown)


def _missing(parsed: _Parsed, written: _Written, reading: Reading) -> tuple[Floats, Floats]:
    """The reported masses less ours, and how far apart the two may be."""
    peptides = parsed.peptides
    reported = neutral_masses(written.calculated, written.charges, reading.mass_kind)[parsed.rows]
    ours = peptide_masses(peptides)
    if reading.average:
        return reported - ours - average_excess(peptides), 0.1 + 1e-4 * ours + parsed.slack
    return reported - ours, 0.02 + 1e-5 * ours + parsed.slack


def _completed(parsed: _Parsed, written: _Written, reading: Reading) -> tuple[Peptides, Bools]:
    """Peptides with their fixed modifications, and whether each then has its reported mass.

    Engines differ: a fixed modification may be written out, or lie under a variable one, or give
    way to it. The mass decides, peptide by peptide. With no mass to check, it gives way.
    X!Tandem also tries pyroglutamate unasked, and old versions show that in the mass alone.
    """
    best = with_fixed(parsed.peptides, reading.fixed, stacked=False)
    missing, tolerance = _missing(parsed._replace(peptides=best), written, reading)
    agrees = (np.abs(missing) <= tolerance) | np.isnan(written.calculated[parsed.rows])
    if not agrees.all():
        owner = owners(best.offsets)
        stacked = with_fixed(parsed.peptides, reading.fixed, stacked=True)
        others = [stacked, parsed.peptides, with_fixed(best, _PYROGLUTAMATE, stacked=False)]
        for mods in reading.unwritten:
            taken = {(mod.site, mod.end) for mod in mods}
            rest = [mod for mod in reading.fixed if (mod.site, mod.end) not in taken]
            others.append(with_fixed(parsed.peptides, [*mods, *rest], stacked=False))
        for other in others:
            missing, tolerance = _missing(parsed._replace(peptides=other), written, reading)
            better = ~agrees & (np.abs(missing) <= tolerance)
            best.deltas[better[owner]] = other.deltas[better[owner]]
            best.n_term[better], best.c_term[better] = other.n_term[better], other.c_term[better]
            agrees |= better
        # A file that joins several searches can hold both monoisotopic and average masses.
        other_scale = reading._replace(average=not reading.average)
        agrees |= np.abs(_missing(parsed._replace(peptides=best), written, other_scale)[0]) < 0.05
    return best, agrees


def _best_reading(sample: _Written, declared: Declared, stated: tuple[FixedMod, ...]) -> Reading:
    """The first reading under which the most peptides have their reported mass."""
    unsigned = pc.any(pc.match_substring_regex(sample.texts, r"[\[({]\d")).as_py()
    parses = {
        inclusive: _understood(_parse(sample, dict(declared.symbols), inclusive))
        for inclusive in ((False, True) if unsigned else (False,))
    }
    given = (declared.unwritten, declared.symbols)
    best, most = Reading(declared.mass_kinds[0], False, False, stated, *given), -1
    if unsigned and np.isnan(sample.calculated).all():
        return best._replace(inclusive=_named(parses[True]) > _named(parses[False]))
    for reading in _readings(sample, parses, declared.mass_kinds, stated):
        reading = Reading(*reading[:4], *given)
        agrees = _completed(parses[reading.inclusive], sample, reading)[1]
        if agrees.sum() > most:
            best, most = reading, int(agrees.sum())
        if agrees.all():
            break
    return best


def _readings(
    sample: _Written,
    parses: Mapping[bool, _Parsed],
    kinds: Sequence[MassKind],
    stated: tuple[FixedMod, ...],
) -> Iterator[Reading]:
    plain = [Reading(*each, ()) for each in itertools.product(kinds, (False, True), parses)]
    for fixed, reading in itertools.product([stated, *usual_fixed()], plain):
        yield reading._replace(fixed=fixed)
    fitted = []
    for reading in plain:
        parsed = parses[reading.inclusive]
        missing, tolerance = _missing(parsed, sample, reading)
        rows = np.flatnonzero(np.isfinite(missing))
        if fixed := fit_fixed(parsed.peptides.take(rows), missing[rows], tolerance[rows]):
            fitted.append(reading._replace(fixed=fixed))
    # The wrong kind of mass also fits, with a proton as one more modification.
    yield from sorted(fitted, key=_unnamed_fixed)


def _unnamed_fixed(reading: Reading) -> int:
    return sum(not modification_near(mod.mass, mod.site) for mod in reading.fixed)


def _named(parsed: _Parsed) -> int:
    """How many modified residues bear a modification that is known at that residue."""
    peptides = parsed.peptides
    return sum(
        bool(modification_near(peptides.deltas[place], ALPHABET[peptides.residues[place]]))
        for place in np.flatnonzero(peptides.deltas)
    )


def _understood(parsed: _Parsed) -> _Parsed:
    kept = np.flatnonzero(~np.isin(parsed.rows, list(parsed.unknown)))
    return _Parsed(parsed.rows[kept], parsed.peptides.take(kept), parsed.slack[kept], {})


def _learn_marks(written: _Written, parsed: _Parsed, reading: Reading) -> dict[str, str]:
    """The masses of undeclared symbols and names, from the peptides that bear only one kind."""
    if not parsed.unknown:
        return {}
    complete = with_fixed(parsed.peptides, reading.fixed, stacked=False)
    missing = _missing(parsed._replace(peptides=complete), written, reading)[0]
    masses = defaultdict(list)
    for row, mass in zip(parsed.rows.tolist(), missing.tolist(), strict=True):
        marks = parsed.unknown.get(row, [])
        if len(set(marks)) == 1 and abs(mass) > 0.5:
            masses[marks[0]].append(mass / len(marks))
    return {
        mark: f"{nearest_named(sorted(found)[len(found) // 2], mark[0]):+.6f}"
        for mark, found in masses.items()
    }


def _cyclised_on_residue(peptides: Peptides) -> Peptides:
    """Pyroglutamate is written on the terminus by some engines and on the residue by others."""
    first = peptides.offsets[:-1]
    for residue, mass, _ in _PYROGLUTAMATE:
        moved = (peptides.residues[first] == ALPHABET.index(residue)) & (peptides.n_term == mass)
        peptides.deltas[first[moved]] += mass
        peptides.n_term[moved] = 0
    return peptides


def _describe(masses: Mapping[str, str]) -> str:
    return ", ".join(f"{site.replace(N_TERM, 'N-term', 1)} {mass}" for site, mass in masses.items())


def _why(
    one: _Written, symbols: Mapping[str, str], reading: Reading, masses: Floats, place: int
) -> str:
    shown = one.texts[0].as_py()[:120]
    if place >= 0:
        reported = neutral_masses(one.calculated, one.charges, reading.mass_kind)[0]
        return (
            f"'{shown}' weighs {masses[place]:.3f} Da, but the file reports {reported:.3f}. "
            "No fixed modification explains that"
        )
    texts, _, unknown = rewrite(one.texts, symbols, reading.inclusive)
    if unknown:
        return f"'{shown}' has the unknown modification '{unknown[0][0][1:61]}'"
    return explain(texts[0].as_py())

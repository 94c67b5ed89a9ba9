"""The enzyme and modifications that explain most loci. Only clear evidence changes a setting."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from peplik.conf._errors import InputError
from peplik.conf._modifications import parse_modifications
from peplik.conf._settings import Settings
from peplik.kernels._digest import STOP
from peplik.pipeline._scoring._diagnosis._explanation import Explained, Probe, chemistry_of, explain
from peplik.pipeline._scoring._diagnosis._mass_errors import measure_errors, narrowed
from peplik.pipeline._scoring._diagnosis._unknown_masses import unknown_fixed, unknown_variable

# Of two that explain the same spectra, the earlier is taken.
ALKYLATIONS = ("Carbamidomethyl", "Propionamide", "Methylthio", "Nethylmaleimide", "Carboxymethyl")
LABELS = (
    *("TMT6plex", "TMTpro", "iTRAQ4plex", "iTRAQ8plex", "TMT"),
    *("Dimethyl", "Dimethyl:2H(4)", "Dimethyl:2H(6)13C(2)"),
)
SILAC = (
    ("Label:13C(6)15N(2)@K", "Label:13C(6)15N(4)@R"),
    ("Label:2H(4)@K", "Label:13C(6)@R"),
    ("Label:13C(6)@K", "Label:13C(6)15N(4)@R"),
    ("Label:13C(6)@KR",),
    ("Label:13C(6)15N(2)@K",),
    ("Label:13C(6)@K",),
    ("Label:2H(4)@K",),
)
_VARIABLE = (
    *("Oxidation@M", "Acetyl@Protein N-term", "Phospho@STY", "GG@K", "Acetyl@K"),
    *("Deamidated@N", "Deamidated@NQ"),
    *("Gln->pyro-Glu@N-term Q", "Glu->pyro-Glu@N-term E", "Pyro-carbamidomethyl@N-term C"),
    *("Carbamidomethyl@C", "Carbamidomethyl@N-term", "Carbamyl@K,N-term", "Methyl@KR"),
)
_ENZYMES = (
    *("trypsin", "trypsin/p", "lys-c", "lys-c/p", "lys-n", "arg-c", "asp-n", "glu-c"),
    *("chymotrypsin", "pepsin", "elastase"),
)
_ENZYME_MARGIN = 15.0  # nats
_MIN_GAINED = 4  # spectra
# The share of more spectra that a variable modification must bring, for each form that it adds.
_PRICE = 0.015
_MAX_ADDED = 4
_SEMI_SHARE, _UNSPECIFIC_SHARE = 0.15, 0.5


def best_chemistry(probe: Probe, start: Settings, label: str | None, files: int) -> Settings:
    """`probe` has its wide windows. `label` is what reporter ions point to."""
    loose = replace(start, specificity="none", min_length=6, max_length=60, max_variable_mods=3)
    loose = _with_variable(probe, _with_fixed(probe, loose, label), SILAC, price=0.1)
    errors = measure_errors(probe, explain(probe, loose), files)
    if errors is None:
        return start
    probe = narrowed(probe, errors)
    best = replace(start, fixed_mod=loose.fixed_mod, variable_mod=loose.variable_mod)
    best = _with_digestion(probe, best, explain(probe, loose))

    proposed = [*_VARIABLE, *unknown_variable(probe, best, explain(probe, best))]
    for text in _split(best.fixed_mod)[1]:  # A label may be missing, or be where it should not.
        name = text.rpartition("@")[0]
        proposed += [f"{name}@N-term", f"{name}@STY"] * name[0].isalpha()
        proposed += [f"{each}@K,N-term" for each in LABELS[5:] if name in LABELS[5:]]
    smallest = 0.5 if errors.precursor.drifts else 5.0
    fit = [(text,) for text in proposed if abs(parse_modifications([text])[0].mass) > smallest]
    return _with_variable(probe, best, fit, _PRICE)


def _count(probe: Probe, settings: Settings) -> int:
    try:
        return explain(probe, settings).count_right
    except InputError:  # A guess may clash with what the user stated, or go past a limit.
        return 0


def _split(fixed: Sequence[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The alkylation, and the rest."""
    on_cysteine = tuple(text for text in fixed if text.rpartition("@")[2].strip().upper() == "C")
    return on_cysteine, tuple(text for text in fixed if text not in (*on_cysteine, "none"))


def _with_fixed(probe: Probe, settings: Settings, label: str | None) -> Settings:
    alkylation, labels = _split(settings.fixed_mod)
    bare = replace(settings, fixed_mod=alkylation)
    names = [*filter(None, [label]), *LABELS, *unknown_fixed(probe, bare, "K", on_n_term=True)]
    guesses = [(*alkylation, *each) for each in [(), *([f"{name}@K,N-term"] for name in names)]]
    settings = _clearly_better(probe, settings, guesses)

    labels = _split(settings.fixed_mod)[1]
    bare = replace(settings, fixed_mod=labels)
    others = [*ALKYLATIONS, *unknown_fixed(probe, bare, "C", on_n_term=False)]
    return _clearly_better(probe, settings, [labels, *((f"{name}@C", *labels) for name in others)])


def _clearly_better(
    probe: Probe, settings: Settings, guesses: Sequence[tuple[str, ...]]
) -> Settings:
    """A guess must win far more spectra than it loses, so that chance alone changes nothing."""
    best, held = settings, explain(probe, settings)
    for fixed in guesses:
        try:
            found = explain(probe, replace(settings, fixed_mod=fixed))
        except InputError:
            continue
        lost = len(np.setdiff1d(probe.spectrum[held.targets], probe.spectrum[found.targets]))
        if found.count_right - held.count_right >= _MIN_GAINED + lost / 4:
            best, held = replace(settings, fixed_mod=fixed), found
    return best


def _with_variable(
    probe: Probe, settings: Settings, guesses: Sequence[tuple[str, ...]], price: float
) -> Settings:
    """Add the guesses that pay for the forms that they add, the most useful first."""

    def gain(guess: tuple[str, ...]) -> float:
        rules = parse_modifications(guess)
        forms = sum(
            0.1
            if r.terminus and (r.residues or "Protein" in r.terminus)
            else 0.7 * max(len(r.residues), 1)
            for r in rules
        )
        more = _count(probe, replace(settings, variable_mod=(*settings.variable_mod, *guess)))
        return more - count - max(_MIN_GAINED, price * (1 + forms) * count)

    count, added = _count(probe, settings), 0
    ranked = sorted(((gain(guess), guess) for guess in guesses), key=lambda each: -each[0])
    for promised, guess in ranked:
        if promised >= 0 and added < _MAX_ADDED and gain(guess) >= 0:
            settings = replace(settings, variable_mod=(*settings.variable_mod, *guess))
            count, added = _count(probe, settings), added + 1
    return settings


def _with_digestion(probe: Probe, settings: Settings, found: Explained) -> Settings:
    """From the ends of the peptides that were `found` without an enzyme."""
    rows = found.targets
    if found.count_right < 2 * _MIN_GAINED:
        return settings
    flanks, lengths = probe.sides.residues[rows], found.ends.lengths[rows]
    row, end = np.indices(lengths.shape)
    last, beyond = (flanks[row, end, lengths + step] for step in (-1, 0))
    left, right = np.where(end == 0, beyond, last), np.where(end == 0, last, beyond)
    in_protein = (beyond != STOP) & (flanks[row, end, lengths + 1] != STOP)

    def fit(enzyme: str) -> float:
        """The log likelihood ratio of the ends, against bonds that are picked at random."""
        cuts = chemistry_of(replace(settings, enzyme=enzyme, specificity="full")).cuts
        by_chance = (
            cuts[flanks[:, 1, :-1], flanks[:, 1, 1:]][flanks[:, 1, 1:] != STOP].mean() + 1e-3
        )
        cut, count = cuts[left, right][in_protein].sum(), in_protein.sum()
        share = np.clip(cut / max(count, 1), by_chance, 0.99)
        return float(
            cut * np.log(share / by_chance) + (count - cut) * np.log((1 - share) / (1 - by_chance))
        )

    fits = {settings.enzyme: fit(settings.enzyme) + _ENZYME_MARGIN}
    fits |= {name: fit(name) for name in _ENZYMES if name not in fits}
    enzyme = max(fits, key=lambda name: fits[name])
    widest = replace(settings, enzyme=enzyme, missed_cleavages=10)
    full, semi = (_count(probe, replace(widest, specificity=each)) for each in ("full", "semi"))
    if full < _UNSPECIFIC_SHARE * found.count_right and semi < 0.85 * found.count_right:
        shortest, longest = (
            np.quantile(lengths.sum(axis=1), [0.02, 0.98]).round().astype(int).tolist()
        )
        bounds = {"min_length": max(7, shortest - 1), "max_length": min(max(longest + 1, 12), 30)}
        return replace(settings, specificity="none", **bounds)
    is_semi = semi - full >= max(2 * _MIN_GAINED, _SEMI_SHARE * full)
    widest = replace(widest, specificity="semi" if is_semi else "full")
    cleaved = explain(probe, widest)
    missed = np.sort(cleaved.missed[cleaved.targets])[::-1]
    spared = max(_MIN_GAINED - 1, len(missed) // 40)
    needed = min(int(missed[spared]), 5) if len(missed) > spared else 0
    return replace(widest, missed_cleavages=max(needed, settings.missed_cleavages))

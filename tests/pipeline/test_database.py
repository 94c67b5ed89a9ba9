"""The index and the shortlist against a plain enumeration of every candidate."""

import itertools
import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from pyteomics import mass

from peplik.conf._errors import InputError
from peplik.conf._presets import resolve
from peplik.jobs import Compute, Settings
from peplik.jobs._runtime import connect
from peplik.jobs._stages import digest_inputs
from peplik.jobs._stages._indexing import open_index
from peplik.kernels._arrays import ISOTOPE_STEP, PROTON, Peaks, offsets_of
from peplik.pipeline._peptides import format_peptidoforms, parse_peptidoforms
from peplik.pipeline._spectra import Block, clean_observed

CUTS = {
    "trypsin": r"(?<=[KR])(?!P)",
    "asp-n": r"(?=D)",
    "chymotrypsin": r"(?<=[FLWY])(?!P)",
    "lys-n,(?<=[AG]\\w)[LMR]": r"(?=K)|(?<=[AG]\w[LMR])",
}


def digest(proteins, settings):
    """By sequence with I = L: its proteins, and whether it ever starts one, and ends one."""
    found, lengths = {}, range(settings.min_length, settings.max_length + 1)
    for name, protein in proteins.items():
        for piece in filter(None, protein.upper().split("*")):
            cuts = {m.start() for m in re.finditer(CUTS[settings.enzyme], piece)} | {0, len(piece)}
            starts = {0, 1} if piece[0] == "M" else {0}
            spans = ((a, a + n) for n in lengths for a in range(len(piece) - n + 1))
            for a, b in spans:
                ends = (a in cuts | starts) + (b in cuts)
                missed = len(cuts.intersection(range(a + 1, b)))
                if (
                    ends >= ("none", "semi", "full").index(settings.specificity)
                    and (missed <= settings.missed_cleavages or settings.specificity == "none")
                    and not set(piece[a:b]) & set("BXZ")
                ):
                    key = piece[a:b].replace("I", "L")
                    names, first, last = found.get(key, (set(), False, False))
                    found[key] = (names | {name}, first or a in starts, last or b == len(piece))
    return found


def forms(sequence, starts_protein, ends_protein, plan):
    """Each modified form, as masses on the N-terminus, the residues and the C-terminus."""

    def applies(rule, slot):
        if slot in (0, len(sequence) + 1):
            end, is_proteins = ("C-term", ends_protein) if slot else ("N-term", starts_protein)
            residue = sequence[-1 if slot else 0]
            ends = [end, *[f"Protein {end}"] * is_proteins]
            return rule.terminus in ends and residue in (rule.residues or residue)
        return not rule.terminus and sequence[slot - 1] in rule.residues

    def is_label(rule):
        return rule.name.startswith("Label:")

    def choices(slot):
        """The mass, and the number of variable modifications."""
        fixed = [rule for rule in plan.fixed if applies(rule, slot)]
        variable = [rule for rule in plan.variable if applies(rule, slot)]
        layers = ([None, *(r for r in variable if is_label(r) == kind)] for kind in (False, True))
        for pair in itertools.product(*layers):
            chosen = [rule for rule in pair if rule]
            displacing = {is_label(rule) for rule in chosen if rule.name}
            kept = [rule for rule in fixed if not rule.name or is_label(rule) not in displacing]
            yield sum(rule.mass for rule in (*kept, *chosen)), len(chosen)

    for chosen in itertools.product(*map(choices, range(len(sequence) + 2))):
        if sum(count for _, count in chosen) <= plan.settings.max_variable_mods:
            yield np.array([delta for delta, _ in chosen], float)


def spelled(sequence, deltas):
    first, *tags, last = (f"[{delta:+.6f}]" if delta else "" for delta in deltas)
    return "-".join(filter(None, [first, "".join(map(str.__add__, sequence, tags)), last]))


def canonical(texts):
    return [
        each.replace("I", "L")
        for each in format_peptidoforms(parse_peptidoforms(texts)).to_pylist()
    ]


def reversal(sequence):
    return sequence[0] + sequence[-2:0:-1] + sequence[-1]


def bare(peptidoform):
    return re.sub(r"\[.*?\]|-", "", peptidoform)


def every_candidate(proteins, plan):
    peptides, rows = digest(proteins, plan.settings), []
    for sequence, (names, *protein_ends) in peptides.items():
        decoy = reversal(sequence)
        for deltas in forms(sequence, *protein_ends, plan):
            weight = mass.fast_mass(sequence) + deltas.sum()
            rows.append((spelled(sequence, deltas), weight, False, tuple(sorted(names))))
            if decoy not in peptides:
                moved = [*deltas[:2], *deltas[-3:1:-1], *deltas[-2:]]
                rows.append(
                    (
                        spelled(decoy, moved),
                        weight,
                        True,
                        tuple(f"DECOY_{n}" for n in sorted(names)),
                    )
                )
    return [
        (text, *row[1:])
        for text, row in zip(canonical([row[0] for row in rows]), rows, strict=True)
    ]


def search_space(folder, proteins, plan, masses, peaks=None, as_written=False):
    fasta = folder / "proteins.fasta"
    fasta.write_text("".join(f">{name} a protein\n{text}\n" for name, text in proteins.items()))
    with connect(Compute(workers=1), []) as workers:
        inputs = digest_inputs({"fasta": [str(fasta)]}, workers)
        database = open_index(inputs, plan, Compute(cache_dir=folder), folder, workers).database
    peaks = np.array([300.0, 400.0] if peaks is None else peaks)
    raw = Peaks(
        offsets_of(np.full(len(masses), len(peaks))),
        np.tile(peaks, len(masses)),
        np.ones(len(peaks) * len(masses), np.float32),
    )
    table = pa.table(
        {"precursor_mz": np.array(masses) / 2 + PROTON, "charges": [[2]] * len(masses)}
    )
    block = Block(table, clean_observed(raw, plan), folder / "spectra-0-0", 0)
    candidates = database.candidates(block, plan)
    rules = (*plan.fixed, *plan.variable)
    texts = format_peptidoforms(candidates.peptides, rules).take(candidates.peptide)
    texts = texts.to_pylist() if as_written else canonical(texts)
    names = map(tuple, database.describe(block, candidates)["proteins"].to_pylist())
    return list(
        zip(candidates.spectrum.tolist(), texts, candidates.is_decoy.tolist(), names, strict=True)
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {
            "enzyme": "asp-n",
            "missed_cleavages": 0,
            "precursor_tol": "900ppm",
            "isotope_errors": (-1, 0, 1),
        },
        {"specificity": "semi", "enzyme": "chymotrypsin", "max_length": 12},
        {"enzyme": "lys-n,(?<=[AG]\\w)[LMR]", "max_length": 20},
        {"specificity": "none", "max_length": 8, "variable_mod": ()},
        {
            "fixed_mod": ("TMT6plex@K,N-term", "Amidated@C-term"),
            "variable_mod": (
                "Oxidation@M",
                "Dioxidation@MW",
                "Acetyl@Protein N-term",
                "Methyl@C-term",
                "Gln->pyro-Glu@N-term Q",
            ),
            "max_variable_mods": 2,
            "max_length": 14,
        },
        {
            "fixed_mod": ("Carbamidomethyl@C", "Label:13C(6)@R", "28.0313@N-term"),
            "variable_mod": (
                "Label:13C(6)15N(2)@K",
                "Label:13C(6)15N(4)@R",
                "Methyl@KRC",
                "Acetyl@N-term",
                "Amidated@Protein C-term",
                "31.5@C",
            ),
            "max_variable_mods": 2,
            "max_length": 12,
        },
    ],
)
def test_an_unbounded_shortlist_is_exactly_the_candidates_in_the_window(
    tmp_path, monkeypatch, options
):
    monkeypatch.setattr("peplik.pipeline._peptides._index_size._MIN_PER_TASK", 20)
    rng = np.random.default_rng(len(options))
    letters = list("ACDEFGHIKKLMMNPQRRSTVWY" * 4 + "XU*")
    proteins = {f"P{n}": "M" * (n % 2) + "".join(rng.choice(letters, 60)) for n in range(8)}
    proteins["Q1"] = proteins["P1"].replace("L", "I").lower()
    proteins["Q2"] = "ACDEFGHKAHGFEDCKSAGLGASK"
    settings = Settings(**{"precursor_tol": "15Da", "min_length": 5, "shortlist": 5000, **options})
    plan = resolve(settings, "trap-cid")
    known = every_candidate(proteins, plan)
    masses = [
        mass.fast_mass("ACDEFGHK") + 57.3,
        *(known[n][1] + 0.1 for n in rng.integers(len(known), size=40)),
    ]

    def fits(measured, weight):
        centres = [measured - isotope * ISOTOPE_STEP for isotope in plan.isotope_errors]
        return any(abs(centre - weight) <= plan.precursor_tol.at(centre) for centre in centres)

    expected = [
        (spectrum, text, is_decoy, names)
        for spectrum, measured in enumerate(masses)
        for text, weight, is_decoy, names in known
        if fits(measured, weight)
    ]
    assert len(expected) > 80
    found = Counter(search_space(tmp_path, proteins, plan, masses))
    assert not Counter(expected) - found
    # The rest are the decoys of targets whose reversal is a target.
    targets = digest(proteins, plan.settings)
    crowded = [each for each in targets if reversal(each) in targets]
    for _, text, is_decoy, _ in found - Counter(expected):
        assert is_decoy and bare(text) not in targets
        assert sorted(bare(text)) in map(sorted, crowded)


@pytest.mark.parametrize("wanted", ["ASM[Oxidation]DEFGHVK", "AVHGFEDM[Oxidation]SK"])
def test_a_target_or_a_decoy_comes_first_on_its_own_ladder(tmp_path, wanted):
    shuffles = list(itertools.islice(itertools.permutations("SMDEFGHV"), 0, 20_000, 97))
    proteins = {"P1": "".join(f"A{''.join(inner)}K" for inner in shuffles)}
    residues = [
        mass.std_aa_mass[each[0]] + 15.9949 * (len(each) > 1)
        for each in re.findall(r"M\[\w+\]|[A-Z]", wanted)
    ]
    b_ions = np.cumsum(residues)[:-1] + PROTON
    weight = sum(residues) + 18.010565
    ladder = np.sort([*b_ions, *(weight + 2 * PROTON - b_ions)])
    plan = resolve(Settings(missed_cleavages=0), "hcd")
    found = search_space(tmp_path, proteins, plan, [weight], ladder)
    assert len(found) == plan.shortlist
    assert found[0][1:3] == (wanted, wanted.startswith("AV"))


def test_too_many_modified_forms_are_refused(tmp_path):
    plan = resolve(Settings(variable_mod=("Phospho@S",), max_variable_mods=5), "hcd")
    weight = mass.fast_mass("S" * 39 + "K") + 5 * 79.966331
    with pytest.raises(InputError, match="SSSK has more than 50,000 modified forms"):
        search_space(tmp_path, {"P1": "S" * 39 + "K"}, plan, [weight])


@pytest.mark.parametrize(
    ("sequence", "fixed", "variable", "expected"),
    [
        (
            "CGVDYTK",
            ["cam@C"],
            ["Pyro-carbamidomethyl@N-term C", "Propionamide@C"],
            ["C[Carbamidomethyl]GVDYTK", "[Pyro-carbamidomethyl]-CGVDYTK", "C[Propionamide]GVDYTK"],
        ),
        (
            "CGVDYTR",
            ["cam@C", "TMT6plex@N-term"],
            ["Ammonia-loss@N-term C"],
            ["[TMT6plex]-C[Carbamidomethyl]GVDYTR", "[Ammonia-loss]-C[Carbamidomethyl]GVDYTR"],
        ),
        (
            "CGVDYTR",
            ["cam@C", "TMT6plex@N-term", "Pyro-carbamidomethyl@N-term C"],
            [],
            ["[Pyro-carbamidomethyl]-CGVDYTR"],
        ),
        (
            "AGVDYTR",
            ["TMT6plex@N-term"],
            ["Acetyl@Protein N-term"],
            ["[TMT6plex]-AGVDYTR", "[Acetyl]-AGVDYTR"],
        ),
        (
            "AGVDYTR",
            ["229.162932@N-term"],
            ["Acetyl@Protein N-term"],
            ["[TMT6plex]-AGVDYTR", "[+271.173497]-AGVDYTR"],
        ),
        (
            "AGVDYTK",
            [],
            ["Label:13C(6)15N(2)@K", "GG@K"],
            [
                f"AGVDYTK{label}{chemical}"
                for label in ("", "[Label:13C(6)15N(2)]")
                for chemical in ("", "[GG]")
            ],
        ),
        ("AGCDYTK", ["cam@C"], ["cam@C"], ["AGCDYTK", "AGC[Carbamidomethyl]DYTK"]),
        ("AGCDYTK", ["cam@C", "57.021464@C"], [], ["AGC[Carbamidomethyl]DYTK"]),
        ("AGVDYTK", [], ["Ethyl@K"], ["AGVDYTK", "AGVDYTK[Ethyl]"]),
        (
            "AGVDYTRSGVDYTL",
            ["Amidated@Protein C-term"],
            [],
            ["AGVDYTR", "SGVDYTL-[Amidated]"],
        ),
    ],
)
def test_modifications_share_a_site_as_chemistry_allows(
    tmp_path, sequence, fixed, variable, expected
):
    settings = Settings(
        fixed_mod=tuple(fixed),
        variable_mod=tuple(variable),
        missed_cleavages=0,
        precursor_tol="10Da",
    )
    masses = np.arange(700.0, 1200.0, 15.0)
    found = search_space(tmp_path, {"P": sequence}, resolve(settings, "hcd"), masses, None, True)
    assert {text for _, text, is_decoy, _ in found if not is_decoy} == set(expected)


@pytest.mark.parametrize("enzyme", ["trypsin", "asp-n"])
def test_every_length_has_as_many_distinct_decoys_as_targets(tmp_path, enzyme):
    rng = np.random.default_rng(5)
    proteins = {f"P{n}": "".join(rng.choice(list("AGSVKD"), 300)) for n in range(200)}
    settings = Settings(
        enzyme=enzyme, min_length=4, max_length=6, precursor_tol="10Da", shortlist=20_000
    )
    plan = resolve(settings, "hcd")
    found = search_space(tmp_path, proteins, plan, np.arange(250.0, 800.0, 19.0))
    targets, decoys = ({row[1] for row in found if row[2] == kind} for kind in (False, True))
    in_database = digest(proteins, settings).keys()
    assert not decoys & in_database
    assert Counter(map(len, decoys)) == Counter(map(len, targets))
    # Many reversals are targets, and most of those peptides still get a decoy.
    crowded = {each for each in in_database if len(each) == 6 and reversal(each) in in_database}
    assert len(crowded) > 50
    assert len(crowded & targets) > 0.5 * len(crowded)

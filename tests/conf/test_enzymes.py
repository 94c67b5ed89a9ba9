import itertools
import re

import pytest
from pyteomics import parser

from peplik.conf._chemistry import ALPHABET
from peplik.conf._enzymes import ENZYMES, parse_enzyme
from peplik.conf._errors import InputError
from peplik.jobs._cli._arguments import parse


def settings_of(*words):
    return parse(["search", "a.mgf", "--fasta", "a.fasta", "--out", "out", *words])[1]["settings"]


@pytest.mark.parametrize(
    ("written", "recorded"),
    [
        ("LysC", "lys-c"),
        ("Endoproteinase Glu_C", "glu-c"),
        ("Trypsin_P", "trypsin/p"),
        ("stricttrypsin", "trypsin/p"),
        ("ArgC/P", "arg-c/p"),
        ("Trypsin, LysC", "trypsin,lys-c"),
        ("Trypsin/Lys-C", "trypsin,lys-c"),
        ("trypsin/P+AspN", "trypsin/p,asp-n"),
        ("Proteinase K", "proteinase-k"),
        ("CNBr,cnbr", "cnbr"),
        ("(?<=[KR])(?!P),AspN", "(?<=[KR])(?!P),asp-n"),
    ],
)
def test_an_enzyme_is_recorded_by_a_name_that_reads_back(written, recorded):
    assert settings_of("--enzyme", written).enzyme == recorded
    assert parse_enzyme(recorded) == parse_enzyme(written)


@pytest.mark.parametrize(
    ("rule", "name"),
    [("[KR]|{P}", "trypsin"), ("[x]|[d]", "asp-n"), ("[K]|[X]", "lys-c/p")]
    + [(enzyme.regex, name) for name, enzyme in ENZYMES.items()]
    + [(parser.psims_rules[name], name.lower()) for name in ("Trypsin", "Lys-C", "Chymotrypsin")],
)
def test_a_custom_rule_cuts_as_its_enzyme_does(rule, name):
    (custom,) = parse_enzyme(rule)
    for pair in itertools.product(ALPHABET, repeat=2):
        assert custom.cuts(*pair) == ENZYMES[name].cuts(*pair)


@pytest.mark.parametrize(
    ("flag", "text", "cause"),
    [
        ("--enzyme", "tripsin", "did you mean trypsin?"),
        ("--enzyme", "nonspecific", "--specificity none"),
        ("--enzyme", "(?<=[KR]", "not a regular expression"),
        ("--enzyme", "(K+)+", "no * or +"),
        ("--enzyme", "(?<=[kr])", "capitals"),
        ("--enzyme", ",", "empty"),
        ("--charges", "4-2", "lower end first"),
        ("--charges", "2-9", "at most 8"),
        ("--charges", "2-", "whole number"),
    ],
)
def test_refusals_name_the_flag_and_the_cause(flag, text, cause):
    with pytest.raises(InputError, match=f"{flag}.*{re.escape(cause)}"):
        settings_of(flag, text)


def test_ranges_as_flags_and_in_a_config_file(tmp_path):
    flags = ["--charges", "2-4,6+", "--isotope-errors", "-1-2", "--enzyme", "trypsin,lysc"]
    (config := tmp_path / "search.toml").write_text(
        'charges = ["2-4", 6]\nisotope-errors = "-1..2"\nenzyme = ["Trypsin", "Lys-C"]'
    )
    for settings in (settings_of(*flags), settings_of("--config", str(config))):
        assert settings.charges == (2, 3, 4, 6)
        assert settings.isotope_errors == (-1, 0, 1, 2)
        assert settings.enzyme == "trypsin,lys-c"
    assert settings_of("--isotope-errors", "-2--1").isotope_errors == (-2, -1)

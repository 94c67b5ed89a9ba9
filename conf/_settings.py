"""The settings that decide a result. Each field is also a flag and a config-file key."""

import dataclasses
from typing import Any, TypeVar

from peplik.conf._enzymes import ENZYMES
from peplik.conf._spellings import respelled

_Value = TypeVar("_Value")


class _DefaultText(str):
    """Equal to its value, but known not to have been stated. So are the next two."""


class _DefaultNumber(int):
    pass


class _DefaultList(tuple[str, ...]):
    pass


def is_stated(value: object) -> bool:
    """Whether the user gave a setting, even if as its default. `--auto` chooses the others."""
    return not (value is None or isinstance(value, _DefaultText | _DefaultNumber | _DefaultList))


def option(default: _Value, help: str, **details: Any) -> _Value:
    """A settings field with its help text, and any `choices`, `minimum` or `maximum`."""
    return dataclasses.field(default=default, metadata={"help": help, **details})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """What to search for and how to score it. `None` means the preset's value.

    It is frozen, and built by keyword. The function that takes it checks it, and raises
    `InputError`. docs/settings.md gives the defaults, choices and limits.

    Parameters
    ----------
    preset : {"trap-cid", "hcd", "qtof", "etd", "ethcd", "paper"}, optional
        Instrument defaults and model; inferred from the spectra if left out.
    model : str, optional
        The path of a model written by `train`, or by an earlier search.
    precursor_tol, fragment_tol : str, optional
        Tolerances with their unit, such as "20ppm" or "0.02Da".
    isotope_errors : tuple of int, optional
        The isotope peaks that the precursor may be.
    charges : tuple of int
        Charges to try where a spectrum states none. These two also take a range, such as "2-4".
    fixed_mod, variable_mod : tuple of str
        Each is a name or a mass in Da, "@", and its sites, such as "Phospho@STY".
    max_variable_mods : int
        The most variable modifications on one peptide.
    enzyme : str
        The protease in any spelling, several such as "trypsin,lys-c", or a rule of your own.
    specificity : {"full", "semi", "none"}
        How many ends of a peptide follow the enzyme.
    missed_cleavages : int
        The most that a peptide may hold.
    min_length, max_length : int
        The bounds of a peptide's length, in residues.
    shortlist : int, optional
        Candidates of each spectrum, at each charge, that may reach the likelihood.
    report_ranks : int, optional
        Candidates to report for each spectrum; 5 in a search, and all when rescoring.
    refit : bool
        Refit the model on the run's own confident hits.
    peptides_per_spectrum : int
        The most peptides to find in one spectrum.
    open : bool
        Allow one unknown mass shift on each peptide.
    open_range : tuple of float
        The lowest and the highest shift, in Da.
    contaminants : bool, optional
        Add the built-in common contaminants; left out, only `auto` adds them.
    group_fdr : bool
        Control the FDR apart for each FASTA file.
    fdr : float
        The level of the accepted tables, and of what is quantified.
    quantify : str
        "none", "label-free", "silac", or a kit of reporter ions such as "tmt10" or "itraq4".
    impurities : str, optional
        The path of a table of the reporter ions' isotope impurities.
    auto : bool
        Choose from the data every setting that is not stated.

    Examples
    --------
    >>> import dataclasses
    >>> from peplik.jobs import Settings
    >>> usual = Settings(preset="hcd", precursor_tol="10ppm")
    >>> phospho = dataclasses.replace(usual, variable_mod=(*usual.variable_mod, "Phospho@STY"))
    >>> phospho.variable_mod
    ('Oxidation@M', 'Phospho@STY')
    """

    preset: str | None = option(
        None,
        "instrument defaults and model; inferred from the spectra if left out",
        choices=("trap-cid", "hcd", "qtof", "etd", "ethcd", "paper"),
    )
    model: str | None = option(None, "a model written by peplik train, or by an earlier search")
    precursor_tol: str | None = option(None, "precursor tolerance, such as 20ppm or 1.5Da")
    fragment_tol: str | None = option(None, "fragment tolerance, such as 20ppm or 0.02Da")
    isotope_errors: tuple[int, ...] | None = option(
        None, "isotope peaks that the precursor may be, such as 0,1 or -1-2", minimum=-3, maximum=5
    )
    charges: tuple[int, ...] = option(
        (1, 2, 3, 4), "charges to try where a spectrum states none", minimum=1, maximum=8
    )
    fixed_mod: tuple[str, ...] = option(
        _DefaultList(["Carbamidomethyl@C"]),
        "a name or a mass, @, and its sites; repeatable; none for none",
    )
    variable_mod: tuple[str, ...] = option(_DefaultList(["Oxidation@M"]), "as --fixed-mod")
    max_variable_mods: int = option(
        3, "variable modifications on one peptide", minimum=0, maximum=5
    )
    enzyme: str = option(
        _DefaultText("trypsin"),
        "the protease in any spelling, several with commas, or a rule such as [KR]|{P}",
        choices=tuple(ENZYMES),
    )
    specificity: str = option(
        _DefaultText("full"),
        "how many ends of a peptide follow the enzyme",
        choices=("full", "semi", "none"),
    )
    missed_cleavages: int = option(
        _DefaultNumber(2), "the most that a peptide may hold", minimum=0, maximum=10
    )
    min_length: int = option(_DefaultNumber(7), "shortest peptide", minimum=4, maximum=60)
    max_length: int = option(_DefaultNumber(40), "longest peptide", minimum=4, maximum=60)
    shortlist: int | None = option(
        None, "candidates of each spectrum that may be scored", minimum=10, maximum=100_000
    )
    report_ranks: int | None = option(
        None, "candidates to report for each spectrum; 5 in a search, all when rescoring", minimum=1
    )
    refit: bool = option(True, "refit the model on the run's own confident hits")
    peptides_per_spectrum: int = option(
        _DefaultNumber(1), "the most peptides to find in one spectrum", minimum=1, maximum=10
    )
    open: bool = option(False, "allow one unknown mass shift on each peptide")
    open_range: tuple[float, ...] = option((-150.0, 500.0), "its lowest and highest mass, in Da")
    contaminants: bool | None = option(None, "add the built-in list of common contaminants")
    group_fdr: bool = option(False, "control the FDR apart for each FASTA file")
    fdr: float = option(
        0.01, "the level of the accepted tables, and of what is quantified", minimum=0, maximum=1
    )
    quantify: str = option(
        _DefaultText("none"),
        "how to measure amounts",
        choices=(
            *("none", "label-free", "silac"),
            *("tmt6", "tmt10", "tmt11", "tmt16", "tmt18", "itraq4", "itraq8"),
        ),
    )
    impurities: str | None = option(None, "a table of the isotope impurities of the reporter ions")
    auto: bool = option(False, "choose from the data every setting that is not stated")

    def __post_init__(self) -> None:
        for name in ("enzyme", "charges", "isotope_errors"):
            object.__setattr__(self, name, respelled(name, getattr(self, name)))

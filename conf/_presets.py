"""What each preset stands for, and settings resolved against one."""

import dataclasses
import math

from peplik.conf._errors import InputError
from peplik.conf._modifications import Rule, parse_modifications
from peplik.conf._open_search import is_open
from peplik.conf._settings import Settings
from peplik.conf._tolerance import Drift, Tolerance

_MAX_FRAGMENT_DA = 2.0
_MIN_FRAGMENT_DA = 0.0005
_HIGH_RESOLUTION_DA = 0.15
# In Da from the b ion and from the y ion.
_B_Y, _C_Z, _C_Z_PLUS_1 = (0.0, 0.0), (17.026549, -16.018724), (17.026549, -15.010899)
_ELECTRON_LADDERS = {"etd": (_C_Z, _C_Z_PLUS_1), "ethcd": (_B_Y, _C_Z)}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Method:
    """The refinements of the published method. docs/method.md says what each is worth."""

    deisotope: bool = True
    max_observed: int | None = 200
    max_predicted: int = 120
    ladder_share: float = 0.1
    contender_margin: float = 7.0  # nats of preliminary score and prior
    rank_bins: bool = True
    local_noise: bool = True
    clip_to_range: bool = True
    robust_errors: bool = True
    mu_precision: float = 1.0
    summed: bool = True
    recalibrate: bool = True
    adapt_predictor: bool = True
    candidate_prior: bool = True
    retention_time: bool = True
    ms1_evidence: bool = True
    calibrated_score: bool = True
    paper_pooling: bool = False


@dataclasses.dataclass(frozen=True, kw_only=True)
class Preset:
    activation: str
    predictor: str | None = None  # None: whichever does better on unseen peptides
    precursor_tol: str
    fragment_tol: str
    shortlist: int
    method: Method = Method()


PRESETS = {
    "trap-cid": Preset(activation="trap", precursor_tol="3Da", fragment_tol="0.7Da", shortlist=50),
    "hcd": Preset(activation="beam", precursor_tol="20ppm", fragment_tol="0.02Da", shortlist=30),
    "qtof": Preset(activation="beam", precursor_tol="50ppm", fragment_tol="0.05Da", shortlist=30),
    "etd": Preset(activation="etd", precursor_tol="3Da", fragment_tol="0.6Da", shortlist=50),
    "ethcd": Preset(activation="ethcd", precursor_tol="20ppm", fragment_tol="0.02Da", shortlist=30),
    "paper": Preset(
        activation="trap",
        predictor="kinetic",
        precursor_tol="3Da",
        fragment_tol="2Da",
        shortlist=50,
        method=Method(
            deisotope=False,
            max_observed=None,
            max_predicted=200,
            ladder_share=0.0,
            contender_margin=math.inf,
            rank_bins=False,
            local_noise=False,
            clip_to_range=False,
            robust_errors=False,
            mu_precision=0.0,
            summed=False,
            recalibrate=False,
            adapt_predictor=False,
            candidate_prior=False,
            retention_time=False,
            ms1_evidence=False,
            calibrated_score=False,
            paper_pooling=True,
        ),
    ),
}


@dataclasses.dataclass(frozen=True)
class Plan:
    """Settings with nothing left open, in the types that the pipeline works with."""

    settings: Settings
    preset: str
    method: Method
    precursor_tol: Tolerance
    fragment_tol: Tolerance
    isotope_errors: tuple[int, ...]
    shortlist: int
    fixed: tuple[Rule, ...]
    variable: tuple[Rule, ...]
    component: int = 1  # which of each spectrum's peptides is being looked for
    precursor_drifts: tuple[Drift, ...] = ()  # by file, where m/z values are to be corrected
    fragment_drifts: tuple[Drift, ...] = ()
    window_follows_drift: bool = False  # A stated tolerance is around the m/z that the file gives.

    @property
    def rules(self) -> tuple[Rule, ...]:
        return (*self.fixed, *self.variable)

    @property
    def high_resolution(self) -> bool:
        """Whether fragments' isotopes are resolved, and their mass errors grow with m/z."""
        return self.fragment_tol.at(1000.0) <= _HIGH_RESOLUTION_DA and not self.method.paper_pooling

    @property
    def ms1_ppm(self) -> float:
        """How far from a peptide's m/z its isotope envelope may lie."""
        return min(max(1e3 * self.precursor_tol.at(1000.0), 10.0), 50.0)

    @property
    def electron_transfer(self) -> bool:
        return PRESETS[self.preset].activation in _ELECTRON_LADDERS

    @property
    def ladders(self) -> tuple[tuple[float, float], ...]:
        """The pairs of ion series that a shortlist counts, as Da from b and y, best first."""
        return _ELECTRON_LADDERS.get(PRESETS[self.preset].activation, (_B_Y,))

    @property
    def sees_isotopes(self) -> bool:
        return self.high_resolution and self.method.deisotope


def resolve(settings: Settings, preset: str) -> Plan:
    """Fill in from `preset` whatever `settings` leaves open."""
    defaults = PRESETS[preset]
    precursor = Tolerance.parse(settings.precursor_tol or defaults.precursor_tol, "--precursor-tol")
    fragment = Tolerance.parse(settings.fragment_tol or defaults.fragment_tol, "--fragment-tol")
    if not _MIN_FRAGMENT_DA <= fragment.at(1000.0) <= _MAX_FRAGMENT_DA:
        raise InputError(
            f"--fragment-tol: {fragment} is outside {_MIN_FRAGMENT_DA:g} to {_MAX_FRAGMENT_DA:g} Da"
        )
    is_narrow = precursor.at(1000.0) < 0.5
    isotopes = tuple(sorted({*(settings.isotope_errors or ((0, 1) if is_narrow else (0,)))}))
    shortlist = settings.shortlist or max(defaults.shortlist, settings.report_ranks or 0)
    filled = dataclasses.replace(
        settings,
        preset=preset,
        precursor_tol=str(precursor),
        fragment_tol=str(fragment),
        isotope_errors=isotopes,
        charges=tuple(sorted({*settings.charges})),
        shortlist=shortlist,
        open=is_open(settings),
    )
    fixed, variable = modification_rules(settings)
    return Plan(
        filled, preset, defaults.method, precursor, fragment, isotopes, shortlist, fixed, variable
    )


def modification_rules(settings: Settings) -> tuple[tuple[Rule, ...], tuple[Rule, ...]]:
    """The fixed rules and the variable ones."""
    return (
        parse_modifications(settings.fixed_mod, "--fixed-mod"),
        parse_modifications(settings.variable_mod, "--variable-mod"),
    )

"""How the predictors see a residue that may carry any modification."""

from typing import Any

import numpy as np

from peplik.kernels._ions import PHOSPHATE, SULFOXIDE, labile_loss
from peplik.kernels._jit import helper

TOKENS = "ACDEFGHIKLMNPQRSTVWYm^$"  # m is oxidised M; ^ and $ lie beyond the termini
# The networks have also seen phosphorylated S, T and Y.
NETWORK_TOKENS = TOKENS + "sty"
_PHOSPHO_S, _PHOSPHO_T, _PHOSPHO_Y, _Y = map(NETWORK_TOKENS.index, "styY")
_S = ord("S") - ord("A")
_D, _E, _K, _N, _Q, _R, _OXIDISED = map(TOKENS.index, "DEKNQRm")
# B, J, O, U, X and Z behave as their nearest common residue.
_TOKEN_OF = np.array([TOKENS.index(letter) for letter in "ANCDEFGHILKLMNQPQRSTCVWAYQ"])


@helper
def is_basic_label(mass: Any) -> Any:
    """iTRAQ, mTRAQ, TMT and TMTpro acylate an amine, but bring a tertiary amine of their own.

    `mass` is a number or an array.
    """
    return (abs(mass - 144.1) < 4.1) | (abs(mass - 226.66) < 2.55) | (abs(mass - 299.7) < 4.55)


@helper
def token_of(residue: int, delta: float) -> int:
    """The residue, among those that annotated spectra cover, that this one behaves most like."""
    token: int = _TOKEN_OF[residue]
    if delta == 0:
        return token
    loss = labile_loss(residue, delta)
    if loss == SULFOXIDE:
        return _OXIDISED
    if loss == PHOSPHATE:
        return _E
    if abs(delta - 0.984) < 0.01:
        return _D if token == _N else _E if token == _Q else _Q if token == _R else token
    # Isotopes, methyls, diglycine and labels leave lysine basic; other acyl groups do not.
    acyl = delta > 42 and abs(delta - 42.047) > 0.01 and abs(delta - 114.043) > 0.005
    return _Q if token == _K and acyl and not is_basic_label(delta) else token


@helper
def network_token_of(residue: int, delta: float) -> int:
    token = token_of(residue, delta)
    if abs(delta - 79.9663) >= 0.004:
        return token
    if labile_loss(residue, delta) == PHOSPHATE:
        return _PHOSPHO_S if residue == _S else _PHOSPHO_T
    return _PHOSPHO_Y if token == _Y else token

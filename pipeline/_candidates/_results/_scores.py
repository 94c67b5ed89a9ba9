"""Each engine's main score, and how it maps onto a rough scale of natural-log odds."""

import functools
import re
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa

from peplik.kernels._arrays import Floats

_LN10 = float(np.log(10))
# Rough slopes of -ln(E-value) against a score. They only need to be of the right order.
_PER_XCORR, _PER_HYPERSCORE = 5.0, 0.5


def _surprise(probability: Floats) -> Floats:
    return -np.log(np.maximum(probability, 1e-60))  # some files round to 0


def _scaled(slope: float) -> Callable[[Floats], Floats]:
    return lambda score: slope * score


# In order of preference. Names are in lower case, without punctuation or the engine's prefix.
_EVIDENCE: dict[str, Callable[[Floats], Floats]] = {
    **dict.fromkeys(["expect", "expectation", "expectationvalue", "evalue"], _surprise),
    "lnexpect": _scaled(-1),
    "log10evalue": _scaled(-_LN10),
    "lnevalue": _scaled(1),  # MS-GF+ PIN files hold -ln(E) under these two names
    "lnspecevalue": _scaled(1),
    **dict.fromkeys(["specevalue", "exactpvalue", "pvalue"], _surprise),
    "neglog10pvalue": _scaled(_LN10),
    "mvh": _scaled(1),
    **dict.fromkeys(["ionscore", "mascotscore", "andromedascore"], _scaled(_LN10 / 10)),
    **dict.fromkeys(["peptidescore", "amandascore"], _scaled(_LN10 / 10)),
    "hyperscore": _scaled(_PER_HYPERSCORE),
    "lnhyperscore": lambda score: _PER_HYPERSCORE * np.expm1(np.minimum(score, 20)),
    **dict.fromkeys(["xcorr", "xcorrscore"], _scaled(_PER_XCORR)),
    **dict.fromkeys(["score", "sequestmetascore"], _scaled(1)),
}
_PREFERENCE = {name: place for place, name in enumerate(_EVIDENCE)}


def _key(name: str) -> str:
    whole, last = (re.sub("[^a-z0-9]", "", part.lower()) for part in (name, name.split(":")[-1]))
    return whole if whole in _EVIDENCE else last


def preference(name: str) -> float:
    """Lower for a score that is a better main one, and infinite for one that is not known."""
    return _PREFERENCE.get(_key(name), np.inf)


def main_score(names: Iterable[str]) -> str | None:
    """Which of an engine's score names is its main one."""
    return _main_score(tuple(names))


@functools.lru_cache(1024)
def _main_score(names: tuple[str, ...]) -> str | None:
    known = [name for name in names if _key(name) in _EVIDENCE]
    return min(known, key=lambda name: _PREFERENCE[_key(name)], default=None)


def evidence(names: pa.Array, scores: pa.Array) -> pa.Array:
    """Scores turned so that higher is better, and one unit is about a factor of e in the odds."""
    coded = names.dictionary_encode()
    codes = coded.indices.fill_null(-1).to_numpy()
    values = scores.to_numpy(zero_copy_only=False)
    turned = np.full(len(values), np.nan)
    for code, name in enumerate(coded.dictionary.to_pylist()):
        rows = codes == code
        turned[rows] = _EVIDENCE[_key(name)](np.clip(values[rows], -1e300, 1e300))
    return pa.array(turned, mask=np.isnan(turned))

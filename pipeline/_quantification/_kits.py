"""The isobaric labelling kits, and their reporter ions in spectra."""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import ISOTOPE_STEP, Floats, Peaks, owners

NITROGEN_STEP = 0.9970348934  # from 14N to 15N
_TMT_126 = 126.127726
_TMT_PRO = ["126", *(f"{mass}{atom}" for mass in range(127, 135) for atom in "NC"), "135N"]
_TMT_MZ = [_TMT_126 + n // 2 * ISOTOPE_STEP + n % 2 * NITROGEN_STEP for n in range(18)]
_ITRAQ = {
    **{"113": 113.10733, "114": 114.11068, "115": 115.10771, "116": 116.11107},
    **{"117": 117.11442, "118": 118.11146, "119": 119.11481, "121": 121.12152},
}
# Half the distance between an N and a C channel, and a window for kits without such pairs
_NARROW, _WIDE = 0.003, 0.01
_SHIFTS = np.array(sorted(np.linspace(-0.01, 0.01, 41), key=abs))
_MIN_SHARE_LABELLED = 0.2
_MIN_CHANNEL_LEVEL = 0.15  # of the third strongest; an impurity stays under it


class Kit(NamedTuple):
    """A kit's channels in order of mass, their m/z, and how far from it a peak may lie."""

    channels: tuple[str, ...]
    mz: tuple[float, ...]
    tolerance: float

    @property
    def needs_resolution(self) -> bool:
        return self.tolerance == _NARROW


def _tmt(count: int) -> Kit:
    return Kit(tuple(_TMT_PRO[:count]), tuple(_TMT_MZ[:count]), _NARROW)


def _itraq(channels: list[str]) -> Kit:
    return Kit(tuple(channels), tuple(_ITRAQ[channel] for channel in channels), _WIDE)


# Within a family, the smallest comes first.
KITS = {
    "tmt6": Kit(
        tuple(map(str, range(126, 132))), tuple(_TMT_MZ[n] for n in (0, 1, 4, 5, 8, 9)), _WIDE
    ),
    **{f"tmt{count}": _tmt(count) for count in (10, 11, 16, 18)},
    "itraq4": _itraq(list(_ITRAQ)[1:5]),
    "itraq8": _itraq(list(_ITRAQ)),
}


def reporter_intensities(peaks: Peaks, kit: Kit) -> Floats:
    """(spectra, channels) the tallest peak in each channel's window, or NaN."""
    channel, error = _nearest(peaks.mz - _calibration(peaks, kit), kit)
    near = np.abs(error) <= kit.tolerance
    tallest = np.full((len(peaks.offsets) - 1, len(kit.mz)), np.nan)
    np.fmax.at(tallest, (owners(peaks.offsets)[near], channel[near]), peaks.intensity[near])
    return tallest


def share_labelled(intensities: Floats) -> float:
    """Of the spectra, that have several reporter ions. One alone may be a fragment."""
    return float(np.mean(np.sum(intensities > 0, axis=1) >= 2)) if len(intensities) else 0.0


def is_labelled(intensities: Floats) -> bool:
    return share_labelled(intensities) >= _MIN_SHARE_LABELLED


def kit_in(peaks: Peaks) -> str | None:
    """The smallest kit that has all the channels in use in these resolved spectra."""
    found = []
    for family in ("tmt18", "itraq8"):
        intensities = np.nan_to_num(reporter_intensities(peaks, KITS[family]))
        if is_labelled(intensities):
            totals = intensities.sum(axis=1, keepdims=True)
            levels = (intensities / np.maximum(totals, 1e-30)).sum(axis=0)
            third = max(np.sort(levels)[-3], 0.01 * levels.max())
            used = np.array(KITS[family].mz)[levels >= _MIN_CHANNEL_LEVEL * third]
            name = next(name for name, kit in KITS.items() if _tells_apart(kit, used))
            found.append((share_labelled(intensities), name))
    return max(found)[1] if found else None


def _tells_apart(kit: Kit, mz: Floats) -> bool:
    """Early six-plex TMT had C channels where today's has N, and the wide window takes either."""
    channel, error = _nearest(mz, kit)
    return bool(np.all(np.abs(error) <= kit.tolerance)) and len(set(channel.tolist())) == len(mz)


def _nearest(mz: Floats, kit: Kit) -> tuple[np.ndarray, Floats]:
    due = np.array(kit.mz)
    channel = np.searchsorted((due[1:] + due[:-1]) / 2, mz)
    return channel, mz - due[channel]


def _calibration(peaks: Peaks, kit: Kit) -> float:
    """The shift in m/z that puts most peaks on the channels, if clearly more than none does."""
    sample = peaks.mz[:: len(peaks.mz) // 20_000 + 1]
    hits = np.array([np.sum(np.abs(_nearest(sample - s, kit)[1]) < _NARROW / 2) for s in _SHIFTS])
    best = np.argmax(hits >= 0.97 * hits.max())
    return float(_SHIFTS[best]) if hits[best] > 1.2 * hits[0] + 20 else 0.0

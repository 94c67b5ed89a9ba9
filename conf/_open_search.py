"""What an open search accepts."""

from peplik.conf._errors import InputError
from peplik.conf._settings import Settings

LOWEST_SHIFT, HIGHEST_SHIFT = -1000.0, 4000.0


def is_open(settings: Settings) -> bool:
    """Whether one unknown mass shift is allowed. Giving a range for it is asking for that."""
    bounds = tuple(settings.open_range)
    if len(bounds) != 2 or not LOWEST_SHIFT <= bounds[0] < bounds[1] <= HIGHEST_SHIFT:
        raise InputError(
            f"--open-range: give the lowest and then the highest shift, between {LOWEST_SHIFT:g} "
            f"and {HIGHEST_SHIFT:g} Da, such as --open-range=-150,500"
        )
    return settings.open or bounds != Settings.open_range

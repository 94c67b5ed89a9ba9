"""Binary search in a stretch of a sorted array."""

from peplik.kernels._arrays import Floats, Ints
from peplik.kernels._jit import helper


@helper
def first_at_least(values: Floats | Ints, low: int, high: int, value: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low

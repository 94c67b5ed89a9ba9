"""A network's weights as one flat array, and the optimiser that moves them."""

from collections.abc import Sequence

import numpy as np

from peplik.kernels._arrays import Floats32


def split_layers(weights: Floats32, shapes: Sequence[tuple[int, int]]) -> list[Floats32]:
    """Views of `weights`, one of each shape."""
    layers, start = [], 0
    for rows, columns in shapes:
        layers.append(weights[start : start + rows * columns].reshape(rows, columns))
        start += rows * columns
    return layers


def aligned(weights: Floats32) -> Floats32:
    """A writable copy that starts on a cache line, so that no vector load straddles two."""
    buffer = np.empty(len(weights) + 16, np.float32)
    copy = buffer[-buffer.ctypes.data % 64 // 4 :][: len(weights)]
    copy[:] = weights
    return copy


class Adam:
    """Adam over `steps` steps, at a rate that warms up and then falls to 0.

    Each parameter also decays toward its start, in proportion to its `decay`.
    """

    def __init__(self, start: Floats32, steps: int, rate: float, decay: Floats32) -> None:
        self.parameters = aligned(start)
        self._start, self._steps, self._rate, self._decay = start, steps, rate, decay
        self._mean, self._square, self._done = np.zeros_like(start), np.zeros_like(start), 0

    def step(self, gradient: Floats32) -> None:
        self._done = step = self._done + 1
        # The tiny term keeps the moments of unused features from decaying into slow denormals.
        gradient = gradient + np.float32(1e-15)
        self._mean += 0.1 * (gradient - self._mean)
        self._square += 0.005 * (gradient * gradient - self._square)
        rate = self._rate * min(step / 100, 1 - step / (self._steps + 1))
        unbias = (1 - 0.995**step) ** 0.5 / (1 - 0.9**step)
        pull = self._decay * (self.parameters - self._start)
        self.parameters -= rate * (unbias * self._mean / np.sqrt(self._square + 1e-12) + pull)

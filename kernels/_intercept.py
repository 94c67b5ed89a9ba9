"""Maximising over a spectrum's intercept μ, jointly with the number of emitted peaks k.

With S(μ) = Σ softplus(μ + β·y_i) + precision · (μ − centre)² / 2, the score is the maximum of
gain[k] + k·μ − S(μ). H(k) = max over μ of k·μ − S(μ) is convex, and evaluating S at any μ gives
one exact point of H, at k = S'(μ). Tangents at those points bound H from below and chords bound
it from above, so a few evaluations rule out every k but the best.
"""

import math
from typing import NamedTuple

from peplik.kernels._arrays import Floats
from peplik.kernels._jit import helper, vector_helper

MAX_STEPS = 100
# Stands for an infinite μ: without a prior, that is the best one when no peak or every peak emits.
MU_LIMIT = 40.0
_TOLERANCE = 1e-9
_BOLD_STEPS = 12


class Emission(NamedTuple):
    beta: float
    centre: float  # of the normal prior on μ
    precision: float  # 0 for no prior


@vector_helper
def fill_odds(y: Floats, beta: float, odds: Floats) -> tuple[float, float]:
    """Set `odds` to exp(β·y), in a form that vectorises. Return Σ β·y and Σ odds."""
    exponents = total = 0.0
    for i in range(len(y)):
        x = beta * y[i] / 256.0
        tail = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x / 3628800)))
        power = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * tail)))))
        power = (power * power) * (power * power)
        power = (power * power) * (power * power)
        power = (power * power) * (power * power)
        odds[i] = (power * power) * (power * power)
        exponents += beta * y[i]
        total += odds[i]
    return exponents, total


@vector_helper
def _partition(odds: Floats, mu: float, emission: Emission) -> tuple[float, float, float, float]:
    """S and its first three derivatives."""
    scale = math.exp(mu)
    all_silent = 1.0
    mean = variance = skew = 0.0
    for i in range(len(odds)):
        silent = 1.0 / (1.0 + scale * odds[i])
        emits = scale * odds[i] * silent
        all_silent *= silent
        mean += emits
        variance += emits * silent
        skew += emits * silent * (silent - emits)
    if all_silent > 1e-280:
        value = -math.log(all_silent)
    else:
        value = 0.0
        for i in range(len(odds)):
            value += math.log1p(scale * odds[i])
    pull = emission.precision * (mu - emission.centre)
    value += pull * (mu - emission.centre) / 2
    return value, mean + pull, variance + emission.precision, skew


@helper
def best_count(
    gain: Floats, odds: Floats, sums: tuple[float, float], emission: Emission, work: Floats
) -> tuple[float, int, float]:
    """The maximum, its k and its μ. `sums` is from `fill_odds`; `work` is (5, big enough)."""
    n, max_matched = len(odds), len(gain) - 1
    upper, at, height, slope, curvature = work[0], work[1], work[2], work[3], work[4]
    at[0], height[0], at[1], height[1] = 0.0, 0.0, n, -sums[0]
    for k in range(max_matched + 1):
        upper[k] = gain[k] - sums[0] * k / max(n, 1)
    best, best_k, best_mu, growth = -math.inf, 0, 0.0, 0.0
    if emission.precision == 0.0:
        best, best_mu = 0.0, -MU_LIMIT
        if max_matched == n and upper[n] > best:
            best, best_k, best_mu = upper[n], n, MU_LIMIT
    for points in range(2, MAX_STEPS):
        goal = 0
        for k in range(1, max_matched + 1):
            if upper[k] > upper[goal]:
                goal = k
        if upper[goal] <= best + _TOLERANCE:
            break
        if points > 2:
            near = 2
            for point in range(3, points):
                if abs(at[point] - goal) < abs(at[near] - goal):
                    near = point
            step = (goal - at[near]) / curvature[near]
            if near == points - 1 and points < _BOLD_STEPS and abs(growth * step) > 1e-9:
                # Exact if S'' grows exponentially, as it nearly does.
                mu = slope[near] + math.log1p(max(growth * step, -0.8)) / growth
            else:
                # |S'''| <= S'', so this damped Newton step cannot overshoot.
                mu = slope[near] + math.copysign(math.log1p(abs(step)), step)
        elif n == 0:
            mu = emission.centre
        else:
            mu = math.log((goal + 0.5) * (n + 1) / ((n - goal + 0.5) * sums[1]))
        value, count, variance, skew = _partition(odds, mu, emission)
        growth = skew / variance
        level = count * mu - value
        left = right = -1
        for point in range(points):
            if at[point] < count and (left < 0 or at[point] > at[left]):
                left = point
            if at[point] > count and (right < 0 or at[point] < at[right]):
                right = point
        at[points], height[points], slope[points], curvature[points] = count, level, mu, variance
        first = 0 if left < 0 else max(0, math.ceil(at[left]))
        last = max_matched if right < 0 else min(max_matched, math.floor(at[right]))
        falling = 0.0 if left < 0 else (level - height[left]) / (count - at[left])
        rising = 0.0 if right < 0 else (height[right] - level) / (at[right] - count)
        inverse = 1.0 / variance
        for k in range(first, last + 1):
            tangent = gain[k] + k * mu - value
            if (left if k < count else right) >= 0:
                chord = level + (k - count) * (falling if k < count else rising)
                upper[k] = min(upper[k], gain[k] + chord)
            distance = abs(k - count) * inverse
            if distance <= 1.0:
                # By the same bound on S''', H(k) lies within a cubic term of its parabola.
                rise = variance * distance * distance / 2
                upper[k] = min(upper[k], tangent + rise * (1 + distance))
                tangent += rise * (1 - distance / 3)
            if tangent > best:
                best, best_k, best_mu = tangent, k, mu + (k - count) * inverse * (distance <= 1.0)
    return best, best_k, best_mu


@helper
def best_sum(
    gain: Floats, odds: Floats, mu: float, emission: Emission, shares: Floats
) -> tuple[float, float]:
    """Climb from `mu` to a maximum of the likelihood summed over k. Return it and its μ.

    `shares[k]` is left as the posterior of k.
    """
    total, reached, safe_step = -math.inf, mu, 0.0
    for _ in range(MAX_STEPS):
        top = -math.inf
        for k in range(len(gain)):
            top = max(top, gain[k] + k * mu)
        mass = mean = square = 0.0
        for k in range(len(gain)):
            exponent = gain[k] + k * mu - top
            shares[k] = math.exp(exponent) if exponent > -36.0 else 0.0
            mass += shares[k]
            mean += shares[k] * k
            square += shares[k] * k * k
        value, count, variance, _ = _partition(odds, mu, emission)
        if top + math.log(mass) - value < total - _TOLERANCE:
            mu = reached + safe_step
            continue
        total, reached = top + math.log(mass) - value, mu
        for k in range(len(gain)):
            shares[k] /= mass
        mean /= mass
        slope = mean - count
        bend = max(variance - (square / mass - mean * mean), 0.05 * variance)
        if not slope * slope > _TOLERANCE * bend or abs(mu) >= MU_LIMIT:
            break
        safe_step = math.copysign(math.log1p(abs(slope) / variance), slope)
        mu += min(1.5, max(-1.5, slope / bend))
    return total, reached

"""Groups spectral lines into harmonic families, one for each separate cycle."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import CHANCE, ROUNDING, bridged
from streamcfsa.online.samples.spans import MOST_CYCLES

# A line or a family with less than this share of the strongest one's power is passed over.
WEAK = 0.01
# A line up to this many times slower is the fundamental; beyond, it may be a slow beat.
NEAR_HARMONIC = 4
# A fraction of a period does as well if it misses no more than this share of what the whole does.
AS_GOOD = 0.2
# Up to this share of the power may be white noise or aliased edges, even though it repeats.
SLIGHT = 0.08
# A cycle is several if one family holds the first share of its power, or three hold the second.
CARRIER, FEW_FAMILIES = 0.7, 0.9


def spectrum_at(values: Array, lag: float) -> tuple[Array, Array, Array]:
    """The first three arguments of `split`, from the newest whole lags."""
    count = min(int((len(values) + 1) / lag), 8)
    values = bridged(values[-round(count * lag) :])
    size, whole = len(values), min(round(lag), len(values) - 1)
    values = values - np.outer(np.arange(size), (values[whole:] - values[:-whole]).mean(0) / whole)
    power = 2 * abs(fft.rfft(values, axis=0, norm="forward")[1:]) ** 2
    power = np.pad(power, ((0, -len(power) % count), (0, 0)))
    bands = power.reshape(-1, count, power.shape[1])
    between = bands[:, :-1].sum(axis=1) / max(count - 1, 1)
    around = (between + np.vstack([between[1:], between[-1:]])) / 2
    return bands[:, -1] - around, around, count * between.sum(axis=0)


def split(
    power: Array, chance: Array, noise: Array, period: float, shortest: float
) -> tuple[float, list[float]]:
    """The shortest fraction of a period that does as well, and the separate cycles in that.

    `power` is (harmonics, channels), from the first harmonic on, and `chance` what noise adds to
    each on average. `noise` is each channel's variance that does not repeat.
    """
    total = np.maximum(power.sum(axis=0), 0) + ROUNDING**2
    weights = (total / (total + noise)) ** 2 * (total > 4 * ROUNDING**2)
    if not weights.any():
        return period, [period]
    pooled = power @ (weights / total)
    lines = np.maximum(power - CHANCE * chance, 0)
    floor = len(power) * np.maximum(np.median(power[len(power) // 2 :], axis=0), 0)
    allowed = AS_GOOD * noise + np.minimum(2 * floor, SLIGHT * total) + WEAK**2 * total
    allowed = np.minimum(allowed, total / 3)
    strongest = int(pooled.argmax()) + 1
    for divisor in _divisors(strongest, period / max(shortest, 2) + 1e-3)[::-1]:
        missed = lines.sum(axis=0) - lines[divisor - 1 :: divisor].sum(axis=0)
        if weights @ np.log1p(missed / allowed) <= math.log(2) * weights.sum():
            break
    period, pooled = period / divisor, lines[divisor - 1 :: divisor] @ (weights / total)
    found = families(np.arange(1.0, len(pooled) + 1), pooled, 0.1)
    shares = [share for _, share in found]
    if strongest / divisor <= NEAR_HARMONIC or found[0][0] == 1 or period / found[0][0] < shortest:
        return period, [period]
    if shares[0] < CARRIER and sum(shares[:3]) < FEW_FAMILIES:
        return period, [period]
    orders = [order for order, share in found if share > SLIGHT and period / order >= shortest]
    return period, [period / order for order in separate(orders or [1], 0.1)]


def families(frequencies: Array, powers: Array, resolution: float) -> list[tuple[float, float]]:
    """Each family's fundamental frequency and share of the power, the strongest first."""
    left = powers / (powers.sum() + ROUNDING**4)
    found: list[tuple[float, float]] = []
    while len(found) < 2 * MOST_CYCLES and left.max(initial=0) > 0:
        top = int(left.argmax())
        orders = np.rint(frequencies[top] / frequencies)
        below = abs(frequencies - frequencies[top] / np.maximum(orders, 1)) < resolution
        below &= (left >= WEAK * left[top]) & (orders <= 1.5 * NEAR_HARMONIC)
        fundamental = float(frequencies[top] / orders[below].max(initial=1))
        members = _is_multiple(frequencies, fundamental, resolution)
        found.append((fundamental, float(left[members].sum())))
        left = left * ~members
    return sorted(found, key=lambda family: -family[1]) or [(1.0, 1.0)]


def separate(frequencies: Sequence[float], resolution: float, apart: float = 0) -> list[float]:
    """Without the near neighbours of earlier ones, their harmonics, and pairs of sidebands."""
    kept: list[float] = []
    for frequency in frequencies:
        mirrors = np.array([other for other in frequencies if other not in (frequency, *kept)])
        suspects = np.append((frequency + mirrors) / 2, frequency)
        if not any(
            abs(frequency - carrier) < apart or _is_multiple(suspects, carrier, resolution).any()
            for carrier in kept
        ):
            kept.append(frequency)
    return kept[:MOST_CYCLES]


def is_whole(ratio: float) -> bool:
    """Whether one period is a multiple of another, as nearly as fits can tell."""
    return abs(ratio - round(ratio)) < AS_GOOD / 2


def _is_multiple(frequencies: Array, fundamental: float, resolution: float) -> Array:
    orders = np.maximum(np.rint(frequencies / fundamental), 1)
    near: Array = abs(frequencies - orders * fundamental) < resolution
    return near


def _divisors(number: int, most: float) -> list[int]:
    tried = np.arange(1, max(min(number, int(most)), 1) + 1)
    return [int(divisor) for divisor in tried[number % tried == 0]]

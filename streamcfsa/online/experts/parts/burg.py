"""Burg's method, worked from the autocorrelation, so that its cost does not grow with the series.

J. P. Burg, "Maximum entropy spectral analysis", thesis, Stanford University (1975).
"""

import math

import numpy as np
from scipy import fft

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import ROUNDING
from streamcfsa.runtime.jit import kernel

# Below this share of the power, the error is lost in the rounding of the autocorrelation.
DEEPEST = 1e-7


def lagged_products(series: Array, most: int) -> Array:
    """(channels, most + 1): Σ x(t) x(t + lag) along each row."""
    size = fft.next_fast_len(series.shape[1] + most, real=True)
    spectrum = fft.rfft(series, size)
    return np.ascontiguousarray(fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[:, : most + 1])


def burg(series: Array, products: Array, price: float, runs: list[slice] | None = None) -> Array:
    """The taps, newest first, of the order that is best if a tap costs `price` as in Akaike's rule.

    `products` are the series' lagged ones, whose number bounds the order. Only its `runs` count.
    """
    parts = [series[run] for run in runs] if runs else [series]
    most = min(len(products) - 1, max(map(len, parts)) // 3)
    if len(parts[0]) < len(series):
        parts = [part for part in parts if len(part) > most]
        products = np.sum([lagged_products(part[None], most)[0] for part in parts], axis=0)
        series = np.concatenate(parts)
    reflections = np.zeros(most)
    ends = np.array([end[: most + 1] for part in parts for end in (part, part[::-1])])
    if most and not reflect_products(products, ends, np.zeros((5, most + 2)), reflections):
        joints = np.cumsum([len(part) for part in parts[:-1]], dtype=np.int64)
        reflect_series(np.array([series, series]), joints, reflections)
    errors = np.cumsum(np.log(np.maximum(1 - reflections**2, ROUNDING)))
    order = np.append(0, len(series) * errors + price * np.arange(1, most + 1)).argmin()
    taps = reflections[:order]
    step_up(taps)
    return taps


@kernel("boolean(f8[::1], f8[:, ::1], f8[:, ::1], f8[::1])")
def reflect_products(products: Array, ends: Array, work: Array, reflections: Array) -> bool:
    """Write the reflections; return False if the series has too little noise for this way.

    With R the Gram matrix of the forward and the backward errors' samples, `pull` is R times the
    error filter and `edge` is R's next row. Each order takes a sample of all `ends` out of R.
    """
    taps, pull, edge, old_taps, old_pull = work[0], work[1], work[2], work[3], work[4]
    taps[0], edge[0], pull[1] = 1.0, 2 * products[1], 2 * products[1]
    pull[0], error = 2 * products[0], 1.0
    for end in ends:
        pull[0] -= end[0] ** 2
    for order in range(1, len(reflections) + 1):
        power = shared = newest = 0.0
        for lag in range(order + 1):
            far = np.uint64(order - lag)
            old_taps[lag], old_pull[lag] = taps[far], pull[far]
        for lag in range(order):
            power += taps[lag] * pull[lag]
            shared += taps[lag] * old_pull[lag]
        reflections[order - 1] = reflection = shared / power
        error *= 1 - reflection * reflection
        if not (power > 0 and error > DEEPEST):
            return False
        if order == len(reflections):
            break
        for lag in range(order + 1):
            taps[lag] -= reflection * old_taps[lag]
            pull[lag] -= reflection * old_pull[lag]
        # The row is kept from its far end, so that it grows without moving.
        edge[order] = 2 * products[order + 1]
        for end in range(0, len(ends), 2):
            head, tail, forward, backward = ends[end], ends[end + 1], 0.0, 0.0
            for lag in range(order + 1):
                forward += taps[lag] * head[np.uint64(order - lag)]
                backward += taps[lag] * tail[np.uint64(order - lag)]
            ahead, behind = head[order], tail[order]
            for lag in range(order):
                far = np.uint64(order - 1 - lag)
                edge[lag] -= head[far] * ahead + tail[far] * behind
            for lag in range(order + 1):
                far = np.uint64(order - lag)
                pull[lag] -= head[far] * forward + tail[far] * backward
        for lag in range(order + 1):
            newest += edge[np.uint64(order - lag)] * taps[lag]
        pull[order + 1] = newest
    return True


@kernel("void(f8[:, ::1], i8[::1], f8[::1])")
def reflect_series(errors: Array, joints: Array, reflections: Array) -> None:
    """The same by the lattice itself, on two copies of the series. No error spans a joint."""
    reflections[:], error = 0.0, 1.0
    for order in range(1, len(reflections) + 1):
        for joint in joints:
            errors[0, joint + order - 1] = errors[1, joint - order] = 0.0
        forward, backward, power, shared = errors[0, order:], errors[1], 0.0, 0.0
        for time in range(len(forward)):
            power += forward[time] * forward[time] + backward[time] * backward[time]
            shared += forward[time] * backward[time]
        # With less error than this it would magnify any disturbance.
        if not (0 < power < math.inf and error > ROUNDING):
            return
        reflections[order - 1] = reflection = 2 * shared / power
        error *= 1 - reflection * reflection
        for time in range(len(forward)):
            ahead, behind = forward[time], backward[time]
            forward[time], backward[time] = ahead - reflection * behind, behind - reflection * ahead


@kernel("void(f8[::1])")
def step_up(taps: Array) -> None:
    """Turn reflections into taps in place, by Levinson's recursion."""
    for order in range(1, len(taps)):
        for low in range((order + 1) // 2):
            high = order - 1 - low
            first, second = taps[low], taps[high]
            taps[low], taps[high] = first - taps[order] * second, second - taps[order] * first

"""A stable linear recursion for each channel, by Burg's method."""

import math

import numpy as np

from streamcfsa.model.arrays import Array

# Enough for a dozen tones that are no harmonics of the cycle.
ORDER = 32
# The recursion is unrolled this many samples ahead.
REACH = 256
FITTED_ROWS = 2048
# It stops at this share of the variance: beyond it, it would amplify any disturbance wildly.
SMALLEST_ERROR = 1e-12
# The order stops growing after this many steps in which no channel gained.
PATIENCE = 6


def burg(values: Array) -> Array:
    """(channels, ORDER) weights on the last samples, oldest first. BIC chooses each order."""
    forward = np.array(values[-FITTED_ROWS:].T, order="C")
    backward = forward.copy()
    channels, size = forward.shape
    weights, chosen = np.zeros((2, channels, ORDER))
    error, lowest = np.ones(channels), np.zeros(channels)
    gained = 0
    for order in range(1, min(ORDER, size // 4) + 1):
        forward, backward = forward[:, 1:], backward[:, :-1]
        power = np.vecdot(forward, forward) + np.vecdot(backward, backward) + 1e-300
        reflection = (2 * np.vecdot(forward, backward) / power * (error > SMALLEST_ERROR))[:, None]
        forward, backward = forward - reflection * backward, backward - reflection * forward
        weights[:, : order - 1] -= reflection * weights[:, : order - 1][:, ::-1]
        weights[:, order - 1 : order] = reflection
        error *= np.maximum(1 - reflection[:, 0] ** 2, 1e-16)
        cost = size * np.log(error) + order * math.log(size)
        if (better := cost < lowest).any():
            chosen[better], lowest[better], gained = weights[better], cost[better], order
        if order - gained >= PATIENCE:
            break
    return np.ascontiguousarray(chosen[:, ::-1])


def unrolled(weights: Array) -> Array:
    """(channels, REACH, ORDER): the weights that give each of the next samples directly."""
    rows = np.zeros((len(weights), ORDER + REACH, ORDER))
    rows[:, :ORDER] = np.eye(ORDER)
    rows[:, ORDER] = weights
    done = 1 if weights.any() else REACH
    while done < REACH:
        # Doubling loses precision once the weights are large, so the stride stays short.
        stride = min(done, 16, REACH - done)
        rows[:, ORDER + done :][:, :stride] = (
            rows[:, ORDER:][:, :stride] @ rows[:, done:][:, :ORDER]
        )
        done += stride
    return rows[:, ORDER:]

"""Shapes dither to the bands where the path matters and is still in doubt."""

import numpy as np

from streamcfsa.control.law import LONGEST_MASK
from streamcfsa.control.learning.estimate import Estimate
from streamcfsa.control.learning.polynomials import minimum_phase, on_grid, smoothed
from streamcfsa.control.spectrum import Lines
from streamcfsa.model.arrays import Array

# At each frequency, its share of the noise that control leaves is so many times the relative
# variance of the gain, up to the second figure.
OF_DOUBT, MOST_SHARE = 5.0, 0.25
# It spends a share of the power that control saves: so many samples over those seen, within these.
EXPLORING, OF_SAVED = 2000, (0.1, 0.6)
# Round a line whose gain has more than this relative variance, it has up to this much of its power.
DOUBTFUL, OF_LINE = 0.05, 0.005


def masked_dither(
    estimate: Estimate, lines: Lines, probes: int, responses: Array, doubts: Array, risk: Array
) -> Array:
    """Taps, for dither as the probes hear it. `responses` are the closed loop's, on a grid."""
    if not estimate.bare:
        return np.zeros(1)
    power = _round_lines(lines, probes, responses, doubts)
    if estimate.foreseeable:
        power += _under_noise(estimate, probes, responses, np.maximum(doubts, risk**2))
    if not power.any():
        return np.zeros(1)
    power = smoothed(power, LONGEST_MASK)
    return minimum_phase(power + 1e-6 * power.max(), LONGEST_MASK)


def _under_noise(estimate: Estimate, probes: int, responses: Array, doubts: Array) -> Array:
    sensors = len(estimate.noise)
    poles = on_grid(estimate.arx.polynomial()[:, :, :sensors], 2 * len(doubts) - 2)
    left, whole = (
        np.sum(abs(gains[:, :probes, :sensors]) ** 2, axis=1) @ estimate.noise
        for gains in (responses, np.linalg.inv(poles))
    )
    spent = np.mean(whole - left).clip(0) * np.clip(EXPLORING / estimate.rows, *OF_SAVED)
    # The sensors' own noise is not worth cancelling, and so not worth learning the path for.
    power = np.minimum(OF_DOUBT * doubts, MOST_SHARE) * (left - left.min()) * estimate.foreseeable
    scaled: Array = power * min(spent / (power.mean() + 1e-300), 1)
    return scaled


def _round_lines(lines: Lines, probes: int, responses: Array, doubts: Array) -> Array:
    """A tone in a notch of the path is cancelled only once that notch is known."""
    power, sensors = np.zeros(len(doubts)), lines.amplitudes.shape[1]
    places = np.rint(lines.rates.clip(0, np.pi) / np.pi * (len(doubts) - 1)).astype(int)
    heard = responses[places, :probes, :sensors] @ lines.amplitudes[:, :, None]
    shares = OF_LINE * np.minimum(doubts[places] / MOST_SHARE, 1) ** 2 * (doubts[places] > DOUBTFUL)
    np.add.at(power, places, len(power) * shares * np.sum(abs(heard) ** 2, axis=(1, 2)) / 2)
    return power

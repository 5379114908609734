"""The strong, steady tones that a path's fit leaves out.

An autoregression would notch them, and so learn least of the path just where the input acts.
"""

import numpy as np

from streamcfsa.control.learning.lines import fit_lines
from streamcfsa.control.learning.record import LONGEST_MEMORY, Stretch
from streamcfsa.control.spectrum import Lines
from streamcfsa.model.arrays import Array

# A tone counts if it has this share of the power, and no stronger one lies within so many bins.
STRONG, APART, MOST_TONES = 1e-3, 8, 16
# Together they must hold this share. Else they are the peaks of a broadband disturbance.
DOMINANT = 0.5


def steady_waves(values: Array, known: Array) -> Array:
    """(count, time): sinusoids that may swell and turn steadily; none in a long record."""
    first = int(np.argmax(known))
    count, waves = len(values) - first, np.zeros((0, len(values)))
    power = float(np.mean(values[known] ** 2))
    if count > 2 * LONGEST_MEMORY or not power:
        return waves
    floor = np.full(1, 1e-12 * power)
    stretch = Stretch(first, (values * known)[first:, None], known[first:].astype(float), floor)
    lines = fit_lines(Lines.none(1), stretch, 3).lines
    basis = lines.only(dominant(lines, stretch.values)).basis(first, count)[:-1]
    waves = np.vstack([basis, basis * np.linspace(-1, 1, count)])
    return np.pad(waves, ((0, 0), (first, 0)))


def dominant(lines: Lines, values: Array) -> Array:
    """Which of the `lines` of those values are such tones."""
    shares = np.sum(abs(lines.amplitudes) ** 2, axis=1) / (2 * values.var(axis=0).sum() + 1e-300)
    near = abs(np.subtract.outer(lines.rates, lines.rates)) < APART * 2 * np.pi / len(values)
    kept: Array = (shares > STRONG) & ~(near & np.less.outer(shares, shares)).any(axis=1)
    return (
        kept if shares[kept].sum() > DOMINANT and kept.sum() <= MOST_TONES else np.zeros_like(kept)
    )

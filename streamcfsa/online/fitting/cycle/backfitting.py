"""Fits several cycles to a window: each is aligned in turn, on what the others leave."""

from typing import NamedTuple

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.cycles import BLOCKS, Cycles
from streamcfsa.online.experts.parts.clock import Clock
from streamcfsa.online.experts.parts.cycle import LINEAR, Cycle
from streamcfsa.online.experts.parts.residual import Residual
from streamcfsa.online.fitting.cycle.alignment import MOST_ROUNDS, Alignment, align
from streamcfsa.online.fitting.period.harmonics import NEAR_HARMONIC, is_whole
from streamcfsa.online.samples.missing import ROUNDING, variance
from streamcfsa.online.samples.slow import thick
from streamcfsa.online.samples.trail import Trail

# It takes this many beats to tell two cycles apart.
BEATS = 3


class Fitted(NamedTuple):
    cycles: Cycles
    expected: Array
    detrended: Array
    """The residuals less their slow level; NaN in rows that the fit did not trust."""


def fit_cycles(trail: Trail, clocks: list[Clock], known: tuple[Cycle, ...] = ()) -> Fitted | None:
    """`known` are earlier fits of the first few cycles."""
    rates = np.array([clock.rate for clock in clocks])
    beats = 1 / (abs(rates[:, None] - rates) + np.diag(rates + np.inf)).min(axis=1)
    if BEATS * beats.max() > len(trail.rows):
        return None
    measured, trail = trail.rows, thick(trail)
    shares = np.zeros((len(clocks), *trail.rows.shape))
    found: dict[int, Alignment] = {}
    for share, part in zip(shares, known if len(clocks) > 1 else (), strict=False):
        share[:] = part.at(trail.times)
    sweeps = (1,) if len(known) == len(clocks) else (0, 1, 1)
    for rounds in (MOST_ROUNDS,) if len(clocks) == 1 else sweeps:
        for index, clock in enumerate(clocks):
            own = Trail(trail.rows - (shares.sum(axis=0) - shares[index]), trail.stop)
            start = found[index].clock if index in found else clock
            aligned = align(own, start, rounds, beats[index])
            if aligned is None:
                return None
            found[index], shares[index] = aligned, aligned.waveform.expected
    expected = shares.sum(axis=0)
    strengths = np.array([variance(share) for share in shares]) @ (
        1 / (variance(trail.rows) + ROUNDING**2)
    )
    # The first keeps its place unless it is clearly weaker.
    strengths[0] *= 1.25
    # A slow swing of the first could take over any share of it, and is no stronger for that.
    strengths[[ratio > NEAR_HARMONIC and is_whole(ratio) for ratio in rates[0] / rates]] = 0
    ranked = [found[index] for index in np.argsort(-strengths).tolist()]
    parts = tuple(Cycle(a.waveform.table, a.clock, a.detector, 1 / a.clock.rate) for a in ranked)
    trust = ranked[0].trust[:, None]
    detrended = np.where(trust > 0.5, found[len(clocks) - 1].waveform.detrended, np.nan)
    residuals = np.where(np.isnan(found[0].waveform.detrended), np.nan, measured - expected)
    # Rounding error has a colour of its own, and a wide stream's coordinates may be large.
    residuals[abs(residuals) < ROUNDING * abs(expected).max()] = 0
    residual = Residual.fit((residuals * np.sqrt(trust))[int(np.argmax(trust > 0)) :])
    (first, *others), rows = parts, len(trail.rows)
    loose = np.median(variance(detrended) / (variance(expected) + ROUNDING**2)) > LINEAR / 2
    # A few turns cannot show that a loose cycle keeps time.
    if (
        loose
        and residual.order
        and first.clock.is_rigid
        and not others
        and rows < 2 * BLOCKS * first.period
    ):
        parts = (msgspec.structs.replace(first, clock=first.clock.loosened(trail.start)),)
    return Fitted(Cycles(parts, residual, trail.stop), expected, detrended)

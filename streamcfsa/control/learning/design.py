"""Designs the law: optimal for the model, checked to be stable, and gentle where it is in doubt."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.ndimage import maximum_filter1d

from streamcfsa.control.arx import Arx
from streamcfsa.control.law import FURTHEST_LIMIT, Law, arrivals
from streamcfsa.control.learning.closed_loop import ClosedLoop
from streamcfsa.control.learning.estimate import SURE_DOUBT, Estimate
from streamcfsa.control.learning.masking import masked_dither
from streamcfsa.control.learning.polynomials import (
    grid_points,
    grid_rates,
    minimum_phase,
    on_grid,
    roots_outside,
    smoothed,
)
from streamcfsa.control.learning.riccati import Riccati
from streamcfsa.control.learning.weighing import Weighing
from streamcfsa.control.settings import ControlSettings
from streamcfsa.control.spectrum import Lines
from streamcfsa.model.arrays import Array

# Keeps the problem strictly convex when both weights are zero.
LEAST_EFFORT = 1e-9
# An input costs its gain's variance (Sternad and Ahlén, Automatica 29, 1993). That fades out below
# this relative variance.
SLIGHT_DOUBT = 0.1
# Lines are refitted under control, which takes up any error smaller than the gain itself, and runs
# away with a larger one. So their cost goes with the square of the doubt over this, up to so much.
LINE_DOUBT, MOST_DOUBT = 0.2, 4.0
# A loudspeaker holds no offset, and one that it seems to would wind the input up unseen. So none
# is asked of a path whose steady gain is in doubt, and has less than this share of its energy.
WEAK = 0.25
# The small-gain theorem holds the loop while the model's error, fed back, has a gain below 1. Its
# standard deviation, the risk, is kept below a bound, by aiming at a share of that, so many times.
AIM, ATTEMPTS = 0.75, 5
# A young path is more wrong than its variance says, so the bound rises over so many samples.
MOST_RISK, MATURE = (0.4, 0.5), (1500, 6000)
# With reference sensors feedback has less to add, and is worth this share of that risk.
WITH_REFERENCES = 0.6
# The effort's filter has at least so many lags, and at most so many.
EFFORT_LAGS = 48, 512
# The Riccati equation is followed for so many samples more than so many times the model's memory,
# and then, while the loop is not stable, on by these multiples of that.
FORESIGHT, MEMORIES, FURTHER = 1024, 4, (1, 3, 12)
# A mode that grows by less than this exponent over the whole record may be a steady tone.
UNTOLD_GROWTH = 2.0
# The largest rms of masked dither, in half ranges.
LOUDEST_DITHER = 0.1


class Design(NamedTuple):
    law: Law
    loop: ClosedLoop
    reach: float
    """The rms at the probes of a unit of white dither on every input."""
    deviations: Array | None
    risk: float
    weights: Array


class Candidate(NamedTuple):
    loop: ClosedLoop
    riccati: Riccati
    responses: Array
    risk: Array


def design(
    estimate: Estimate, lines: Lines, weighing: Weighing, settings: ControlSettings
) -> Design | None:
    """The probes are the first of the model's sensors. None if no stable law was found."""
    arx, uncertainty, weights = estimate.arx, estimate.uncertainty, weighing.weights
    probes, sensors = len(weights), arx.b.shape[1]
    points = grid_points(max(arx.lags + 1, EFFORT_LAGS[0]))
    asked, variances, doubts = _efforts(estimate, weights, settings, points)
    efforts = asked + variances * np.minimum(doubts / SLIGHT_DOUBT, 1)
    steady = asked + variances * np.minimum(doubts / LINE_DOUBT, MOST_DOUBT) ** 2
    if estimate.bare:
        taps = weights[:, None] * estimate.bare.b[:, :probes]
        energies = np.sum(taps**2, axis=(0, 1))
        is_weak = np.sum(taps.sum(axis=0) ** 2, axis=0) < WEAK * energies
        steady[0] += energies * (is_weak & (doubts[0] > SURE_DOUBT))
    if not (best := _safest(estimate, weights, efforts, steady, points)):
        return None
    reach = np.sqrt(np.mean(np.sum(abs(best.responses[:, :probes, sensors:]) ** 2, axis=(1, 2))))
    masked = masked_dither(
        estimate, lines, probes, best.responses, doubts.mean(axis=1), best.risk
    ) / np.linalg.norm(best.riccati.root)
    loudest = np.sqrt(
        np.mean(abs(on_grid(masked, points)) ** 2 * _input_gains(best.responses, sensors))
    )
    masked *= LOUDEST_DITHER / max(loudest, LOUDEST_DITHER)
    law = replace(law_of(best.loop, best.riccati, weighing, settings), masked=masked)
    deviations = _deviations(estimate, points) if uncertainty else None
    return Design(law, best.loop, float(reach), deviations, float(best.risk.max()), weights)


def law_of(
    loop: ClosedLoop, riccati: Riccati, weighing: Weighing, settings: ControlSettings
) -> Law:
    root, gains, horizon = riccati.root, riccati.gains, settings.horizon
    pushes, probes = np.linalg.inv(root), len(weighing.weights)
    yields = loop.after_push(horizon)[:, -len(root) :] @ pushes
    size = abs(yields[0]).max()
    law = Law(gains, yields / size, np.zeros(1), np.zeros((0, len(root), probes)))
    if settings.forecast == "oracle" or weighing.has_target:
        preview = loop.preview(root)
        law = replace(law, preview=preview) if settings.forecast == "oracle" else law
        if weighing.has_target and len(preview) > 1:
            law = replace(law, anticipation=-preview[:0:-1].cumsum(axis=0)[::-1].copy())
    if weighing.firmness is None:
        return law
    strains = loop.at_probes() @ pushes / size
    strains = strains[: horizon + min(arrivals(strains).max() + 1, FURTHEST_LIMIT)]
    return replace(law, strains=strains.copy(), firmness=size * weighing.firmness)


def power_gain(arx: Arx, weights: Array, length: int) -> float:
    """The energy of an actuator's impulse response; of `b` alone, if the poles only add to it."""
    parts = arx.b, arx.taps(max(length, len(arx.b)))
    energy = min(np.sum((weights[:, None] * part[:, : len(weights)]) ** 2) for part in parts)
    return max(float(energy) / arx.b.shape[2], 1e-300)


def _efforts(
    estimate: Estimate, weights: Array, settings: ControlSettings, points: int
) -> tuple[Array, Array, Array]:
    """At each rate, the weight asked for on each input, its gain's variance, and that relative."""
    moves = 2 - 2 * np.cos(grid_rates(points))
    asked = max(settings.effort, LEAST_EFFORT) + settings.move * moves
    gain = power_gain(estimate.bare or estimate.arx, weights, settings.horizon)
    efforts = np.outer(asked, np.full(estimate.arx.b.shape[2], gain))
    if not estimate.uncertainty:
        return efforts, 0 * efforts, 0 * efforts
    variances, gains = (part[:, : len(weights)] for part in estimate.uncertainty.of_inputs(points))
    variances, squares = weights**2 @ variances, weights**2 @ abs(gains) ** 2
    return efforts, variances, variances / (squares + efforts)


def _safest(
    estimate: Estimate, weights: Array, efforts: Array, steady: Array, points: int
) -> Candidate | None:
    """Raise the effort where the risk is too high. An unstable plant may need more than is safe."""
    arx, sensors, raised = estimate.arx, estimate.arx.b.shape[1], efforts
    lags, best = int(np.clip(arx.lags + 1, *EFFORT_LAGS)), None
    terms, growth, tones = on_grid(arx.polynomial(), points), 0.0, 0
    if estimate.rows and not estimate.bare:
        growth, poles = UNTOLD_GROWTH / estimate.rows, arx.polynomial()[:, :, :sensors]
        tones = (outside := roots_outside(poles)) and outside - roots_outside(poles, growth)
    bound = float(np.interp(estimate.rows if estimate.bare else 0, MATURE, MOST_RISK))
    bound *= WITH_REFERENCES if sensors > len(weights) else 1
    for attempt in range(1, ATTEMPTS + 1):
        effort = minimum_phase(raised, lags)
        if not (found := stable_loop(arx, weights, effort, steady, growth, tones)):
            growth, raised = 0.0, raised if growth else 10 * raised
            continue
        responses, risk = found[0].responses(points), np.zeros(len(terms))
        if estimate.uncertainty:
            risk = np.sqrt(estimate.uncertainty.of_loop(responses[:, :, :sensors], terms, points))
        if not best or risk.max() < best.risk.max():
            best = Candidate(*found, responses, risk)
        if risk.max() < bound:
            break
        # The law's gain at a rate falls as |G|² + effort rises, and a push shows that sum.
        pushed = np.sum(
            abs(responses[:, sensors:, sensors:] @ np.linalg.inv(found[1].root)) ** 2, 2
        )
        excess = (risk / (AIM * bound) - 1).clip(0)[:, None] / (pushed + 0.01 * pushed.mean(axis=0))
        raised = raised + attempt * smoothed(maximum_filter1d(excess, points // lags, axis=0), lags)
    return best


def stable_loop(
    arx: Arx, weights: Array, effort: Array, steady: Array, growth: float, tones: int
) -> tuple[ClosedLoop, Riccati] | None:
    """The loop may keep as many modes on the circle as the model has `tones` among its poles.

    No input can damp those, and a law that tried would need a vast gain. Discounting lets them be.
    """
    riccati = Riccati(arx, weights, effort, float(np.exp(-growth)))
    for multiple in FURTHER:
        riccati.look_further(multiple * (FORESIGHT + MEMORIES * arx.lags))
        if not np.isfinite(gains := riccati.gains).all():
            return None
        loop = ClosedLoop(arx, gains, weights, steady)
        outside = roots_outside(loop.terms)
        if not outside or (outside <= tones and not roots_outside(loop.terms, growth)):
            return loop, riccati
    return None


def _input_gains(responses: Array, sensors: int) -> Array:
    """The largest power of an input, for white pushes."""
    gains: Array = np.sum(abs(responses[:, sensors:, sensors:]) ** 2, axis=2).max(axis=1)
    return gains


def _deviations(estimate: Estimate, points: int) -> Array:
    """For the report, which needs few rates."""
    assert estimate.uncertainty
    variances = estimate.uncertainty.of_inputs(points)[0].mean(axis=2)
    if not estimate.bare:
        sensors = variances.shape[1]
        poles = on_grid(estimate.arx.polynomial()[:, :, :sensors], points) + 1e-9 * np.eye(sensors)
        variances = (abs(np.linalg.inv(poles)) ** 2 @ variances[:, :, None])[:, :, 0]
    deviations: Array = np.sqrt(variances[:: points // 256])
    return deviations

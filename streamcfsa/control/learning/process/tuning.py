"""Tunes the law of a process: how fast it follows a target, and how fast it believes a load.

Both go by the rate at which the plant lags by about half a turn, as Ziegler and Nichols' rules do.
Both are slower where the sensor's noise would otherwise shake the actuator.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcfsa.control.arx import Arx
from streamcfsa.control.law import Law
from streamcfsa.control.learning.closed_loop import ClosedLoop
from streamcfsa.control.learning.design import LEAST_EFFORT, law_of, stable_loop
from streamcfsa.control.learning.process.lags import Lags, observer_of
from streamcfsa.control.learning.weighing import Weighing
from streamcfsa.control.settings import USUAL_MOVE, ControlSettings
from streamcfsa.model.arrays import Array

RATES = np.geomspace(1e-4, np.pi / 2, 200)
# A little over half a turn, since a free mass lags by that much at every rate.
TURNED = 1.2 * np.pi
# At the turning rate a move costs this share of its effect. The past fades at this share of it.
MOVE, FADING = 0.25, 0.25
# The rms, in half ranges, by which noise should move an input. The law may act this much faster.
SHAKE, BEYOND_NOISE = 0.02, 3.0
# If a design shakes by more than this, it is made slower by this factor, up to so many times.
MOST_SHAKE, SLOWER, ATTEMPTS = 0.05, 1.3, 4
# A longer memory would not fit in a model.
SLOWEST_FADING = 1 / 220
# Δ leaves one mode on the unit circle, which no input reaches. It grows by less than this.
STILL = 1e-5
# The cost of a sinusoidal input is tabulated at so many rates.
STEADY_RATES = np.linspace(0, np.pi, 4097)


class Tuned(NamedTuple):
    arx: Arx
    loop: ClosedLoop
    law: Law
    dead_time: float
    """Of an integrator that would turn at the same rate as the slowest loop."""


class Pace(NamedTuple):
    fadings: Array
    """For each sensor."""
    moves: Array
    """The weight on each actuator's moves."""
    effort: float
    turning: float


def tuned(
    rows: Sequence[Lags], weighing: Weighing, actuators: int, settings: ControlSettings
) -> Tuned | None:
    """None if no stable law was found."""
    fadings, moves, effort, turning = _pace(rows, weighing.weights, actuators, settings)
    noise = np.sqrt([row.noise for row in rows[: len(weighing.weights)]])
    for _ in range(ATTEMPTS):
        arx = observer_of(rows, fadings.clip(SLOWEST_FADING), actuators)
        steady = effort + np.outer(2 - 2 * np.cos(STEADY_RATES), moves)
        factored = _factored(effort, moves)
        if not (found := stable_loop(arx, weighing.weights, factored, steady, STILL, len(rows))):
            return None
        if found[0].shake(noise) < MOST_SHAKE:
            break
        fadings, moves = fadings / SLOWER, moves * SLOWER**4
    assert found
    found[0].is_integrating = True
    return Tuned(arx, found[0], law_of(*found, weighing, settings), (TURNED - np.pi / 2) / turning)


def _pace(rows: Sequence[Lags], weights: Array, actuators: int, settings: ControlSettings) -> Pace:
    """Each probe goes by its strongest actuator, and each actuator by the probe it moves most."""
    probes, own = rows[: len(weights)], range(actuators)
    gains = np.stack([row.gains(RATES)[:, :actuators] for row in probes], axis=1)
    delays = np.array([row.delays[:actuators] for row in probes])
    signs = np.sign([row.numerators[:actuators, 0] for row in probes])
    # The angle starts within a quarter turn of a lag of a quarter turn.
    lags = (
        np.pi / 2
        - np.unwrap(np.angle(1j * gains * signs), axis=0)
        + np.multiply.outer(RATES, delays)
    )
    turning = _highest(lags < TURNED)
    noise = np.sqrt([row.noise for row in probes])[:, None]
    quiet = _highest(SHAKE * abs(gains) > noise * np.sqrt(RATES)[:, None, None])
    slowest = np.minimum(turning, quiet).min(where=signs != 0, initial=RATES[-1])
    strengths = abs(gains[np.searchsorted(RATES, slowest)])
    fadings = np.array([row.fading for row in rows])
    for probe, strongest in enumerate(strengths.argmax(axis=1)):
        if strengths[probe, strongest]:
            fadings[probe] = min(FADING * turning[probe, strongest], quiet[probe, strongest])
    felt = np.argmax(strengths * weights[:, None], axis=0)
    powers = np.sum(abs(gains * weights[:, None]) ** 2, axis=1)
    effects = powers / (2 - 2 * np.cos(RATES))[:, None]
    at_turning, at_noise = (
        effects[np.searchsorted(RATES, rates[felt, own].clip(max=RATES[-1])), own]
        for rates in (turning, BEYOND_NOISE * quiet)
    )
    moves = np.maximum(MOVE * at_turning, at_noise)
    # An actuator that reaches no probe must still cost something.
    moves = np.where(moves > 0, moves, moves.max()) * max(settings.move, LEAST_EFFORT) / USUAL_MOVE
    energy = float(np.trapezoid(powers.mean(axis=1), RATES)) / np.pi
    effort = max(settings.effort, LEAST_EFFORT) * min(energy, moves.min())
    return Pace(fadings, moves, effort, float(turning[felt, own].min()))


def _highest(holds: Array) -> Array:
    """The last of the rates at which each of the (rates, ...) conditions holds."""
    rates: Array = RATES[(holds.T * np.arange(len(RATES))).max(axis=-1).T]
    return rates


def _factored(effort: float, moves: Array) -> Array:
    """(2, actuators): the filter whose power at each rate is effort + moves · |Δ|²."""
    total, difference = math.sqrt(effort), np.sqrt(effort + 4 * moves)
    return np.array([(total + difference) / 2, (total - difference) / 2])

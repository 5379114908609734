"""Plants that are held at a level, each with a PI controller that was tuned on the true plant.

Time is in samples.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamcfsa import Controller, ControlSettings, Limits
from streamcfsa.control.settings import PiLoop


class Chain:
    """gain · (1 + lead·s) · exp(−delay·s) / Π (lag·s + 1). An infinite lag integrates."""

    def __init__(self, gain, lags, delay=0, lead=0.0, rest=0.0, held=0.0):
        self._gain, self._lags, self._lead, self._rest = gain, lags, lead, rest
        self._states = [gain * held * bool(np.isfinite(lags).all())] * len(lags)
        self._pipe = deque([held] * delay)

    def __call__(self, value):
        self._pipe.append(value)
        value, before = self._gain * self._pipe.popleft(), self._states[-1]
        for at, lag in enumerate(self._lags):
            rise = value if lag == np.inf else (value - self._states[at]) * -np.expm1(-1 / lag)
            value = self._states[at] = self._states[at] + rise
        return self._rest + value + self._lead * (value - before)


class DrainingTank:
    """Its outflow goes with the root of its level, so gain and lag both grow as it fills."""

    level = 0.05

    def __call__(self, value):
        self.level = max(self.level + 0.02 * (2.4 * value - np.sqrt(self.level)), 0)
        return self.level


class Furnace:
    """It loses heat by radiation, in kelvin."""

    def __init__(self):
        self._heat, self._sensor = 300.0, Chain(1, [6], 4, held=300.0)

    def __call__(self, value):
        self._heat += 0.06 * value - 0.002 * (self._heat - 300) - 5e-12 * (self._heat**4 - 300**4)
        return self._sensor(self._heat)


def shaped(shape, plant):
    return lambda value: plant(shape(value))


@dataclass
class Process:
    make: Callable
    """Gives a function from an input to the output that follows."""
    limits: tuple
    levels: tuple
    """The targets, of which the first is reached from cold."""
    tuning: tuple
    """PI's gain and integral time."""
    noise: float
    resolution: float = 0.0
    dwell: int = 600


PROCESSES = {
    "quick lag": Process(lambda: Chain(2, [6], 1), (-4, 4), (1, -2, 0, 3), (0.75, 6), 0.01),
    "oven": Process(
        lambda: Chain(2.2, [220, 18], 8, rest=19), (0, 100), (150, 120, 170), (3, 136), 0.2, 0, 1200
    ),
    "chiller": Process(
        lambda: Chain(-1.5, [45], 6, rest=36), (4, 20), (14, 20, 10, 24), (-2.2, 45), 0.05
    ),
    "wrong way first": Process(
        lambda: Chain(1, [20, 8], 1, lead=-12), (-5, 5), (1, 2, -1, 0.5), (0.6, 24), 0.01
    ),
    "drum level": Process(
        lambda: shaped(lambda u: u - 40, Chain(0.002, [np.inf, 10], 2, lead=-15)),
        *((0, 100), (4, 1, 6), (9, 220), 0.02, 0, 1000),
    ),
    "four lags": Process(lambda: Chain(1, [12] * 4), (-5, 5), (2, 0, 1, -1), (0.3, 18), 0.01),
    "conveyor": Process(lambda: Chain(0.8, [2], 45), (0, 10), (4, 6, 2), (0.3, 14), 0.03, 0, 800),
    "swaying": Process(lambda: swaying(), (-5, 5), (1, -1, 2, 0), (0.05, 4), 0.01),
    "draining tank": Process(DrainingTank, (0, 1), (1, 3, 0.4, 2), (1.2, 60), 0.01, 0, 800),
    "furnace": Process(Furnace, (0, 100), (700, 500, 850), (0.8, 80), 0.5, 0, 1000),
    "equal-percentage valve": Process(
        lambda: shaped(lambda u: 20 ** (u / 100 - 1) - 0.05, Chain(10, [15], 4)),
        *((0, 100), (2, 6, 1, 4), (10, 15), 0.02),
    ),
    "dead band": Process(
        lambda: shaped(lambda u: max(u - 15, 0), Chain(0.5, [40], 5, rest=20)),
        *((0, 100), (40, 50, 30), (7, 40), 0.05, 0, 800),
    ),
    "whole degrees": Process(
        lambda: Chain(0.9, [90], 8, rest=18), (0, 100), (60, 70, 55), (5.5, 72), 0.05, 1.0, 1000
    ),
    "noisy flow": Process(lambda: Chain(1.2, [8], 2), (0, 100), (50, 70, 30), (0.4, 8), 2.0),
    "barometric": Process(
        lambda: Chain(40, [30], 3, rest=101_325), (0, 1), (101_345, 101_335), (0.09, 30), 0.05
    ),
    "no noise": Process(
        lambda: Chain(0.6, [50, 5], 4, rest=20), (0, 100), (50, 60, 35), (5, 50), 0
    ),
    "kiln": Process(
        lambda: Chain(9, [1500, 60], 30, rest=20), (0, 100), (500,), (1.4, 480), 0.5, 0, 5000
    ),
}


def swaying():
    """Damped by 0.3, with a period of 50 samples."""
    from tests.control.rigs import Path, pole_pair

    poles = pole_pair(52, np.exp(-0.3 * 2 * np.pi / 50))
    return Path([poles.sum()], poles, 2)


def pi_for(process):
    settings = ControlSettings("pi", pi=(PiLoop(*process.tuning),))
    return Controller(Limits(*process.limits), settings)


def close_loop(process, controller=None, seed=0, targets=None, load=None, plant=None):
    """The noise-free outputs, the inputs, the targets and the controller.

    `load` is a function from the sample's number and the input to what reaches the plant.
    """
    controller = controller or Controller(Limits(*process.limits))
    targets = np.repeat(process.levels, process.dwell) * 1.0 if targets is None else targets
    noise = process.noise * np.random.default_rng(seed).standard_normal(len(targets))
    plant, (outputs, inputs) = plant or process.make(), np.zeros((2, len(targets)))
    sent = Limits(*process.limits).safe
    for t, target in enumerate(targets):
        outputs[t] = plant(load(t, sent) if load else sent)
        reading = outputs[t] + noise[t]
        if process.resolution:
            reading = process.resolution * round(reading / process.resolution)
        inputs[t] = sent = controller.step([reading], target=[target]).input[0]
    return outputs, inputs, targets, controller


def overshoots(outputs, targets):
    """For each level, as a share of the way to it."""
    edges = [0, *np.flatnonzero(np.diff(targets)) + 1]
    ways = np.diff(np.append(outputs[0], targets[edges]))
    errors = np.split(outputs - targets, edges[1:])
    return np.array([max((error / way).max(), 0) for error, way in zip(errors, ways, strict=True)])


def close_matrix(plant, decide, steps, noise=0.01):
    """The noise-free outputs of [probe][actuator] plants. `decide` gives a Decision."""
    random, sent, outputs = np.random.default_rng(0), np.zeros(len(plant[0])), []
    for t in range(steps):
        outputs.append([sum(path(u) for path, u in zip(row, sent, strict=True)) for row in plant])
        sent = decide(t, outputs[-1] + noise * random.standard_normal(len(plant))).input
    return np.array(outputs)

"""Synthetic streams, and ways to feed and score them."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from streamcfsa import OnlineCFSA

SHAPES = {
    "sine": lambda phase: np.sin(2 * np.pi * phase),
    "strong second harmonic": lambda p: np.sin(2 * np.pi * p) + 3 * np.sin(4 * np.pi * p + 1),
    "pwm": lambda phase: 1.0 * (phase % 1 < 0.3),
    "sawtooth": lambda phase: phase % 1,
    "pulses": lambda phase: 1.0 * (phase % 1 < 0.03),
    "heartbeat": lambda phase: (
        np.exp(-(((phase % 1 - 0.3) / 0.015) ** 2))
        + 0.25 * np.exp(-(((phase % 1 - 0.6) / 0.06) ** 2))
    ),
}


def wave(length, period, shape="sine", channels=1):
    """Channels are the same shape, a little apart in phase."""
    phases = np.arange(length) % period / period
    return SHAPES[shape](phases[:, None] + 0.113 + 0.29 * np.arange(channels))


def field(cycles, points):
    """A standing wave of five modes with unit rms, at the given phases."""
    odd = np.array([1, 3, 5, 7, 9])
    shapes = np.cos(np.outer(odd * np.pi / 2, np.arange(points) / points))
    states = (np.cos(2 * np.pi * np.outer(cycles % 1, odd)) / odd) @ shapes
    return states / np.sqrt(np.sum(1 / odd**2) / 4)


def lorenz(length, dt):
    def rates(_, state):
        x, y, z = state
        return [10 * (y - x), x * (28 - z) - y, x * y - z * 8 / 3]

    times = 20 + dt * np.arange(length)
    return solve_ivp(rates, (0, times[-1]), [1, 2, 9], t_eval=times).y.T


def scheduled(length):
    """A daily cycle plus the lagging effect of a schedule; and that schedule."""
    schedule = np.cumsum(np.random.default_rng(0).random((length, 1)) < 1 / 20, axis=0) % 2.0
    return wave(length, 24) + lfilter([0.4], [1, -0.8], schedule, axis=0), schedule


def noisy(stream, sigma, seed=0):
    return stream + sigma * np.random.default_rng(seed).standard_normal(stream.shape)


def eventful(channels):
    """Drift, a wandering level, lost samples, and a change of period at sample 700."""
    rates = np.where(np.arange(1300) < 700, 1 / 43, 1 / 61) * (1 + np.arange(1300) / 1e5)
    stream = noisy(field(np.cumsum(rates), channels), 0.02)
    stream += noisy(np.zeros((1300, 1)), 0.005, seed=1).cumsum(axis=0)
    stream[np.random.default_rng(2).random(1300) < 0.03] = np.nan
    return stream


def learned(stream):
    online = OnlineCFSA()
    online.update_many(stream)
    return online


def fed(stream, online=None):
    online = online or OnlineCFSA()
    for state in stream:
        online.update(state)
    return online


def periods_of(stream, online):
    """The period after each sample; NaN without a lock."""
    return np.array([fed([state], online).period or np.nan for state in stream])


def rms(values):
    return float(np.sqrt(np.mean(abs(values) ** 2)))


def miss(online, future):
    return rms(online.forecast(len(future)) - future)

"""Chaotic flows that circle at a nearly even pace, beside loose cycles that look like them."""

import numpy as np
import pytest
from scipy.signal import lfilter

from streamcfsa import OnlineCFSA
from streamcfsa.online.fitting.period.chaos import is_chaotic
from tests.streams import fed, lorenz, noisy, periods_of, wave

LENGTH = 4096


def swell():
    white = np.random.default_rng(1).standard_normal((LENGTH + 300, 1))
    smooth = lfilter(np.hanning(300), 1, white, axis=0)[300:]
    return smooth / smooth.std()


LOOSE_CYCLES = {
    "beats": lambda: wave(LENGTH, 40) + 0.5 * wave(LENGTH, 17.03),
    "modulation": lambda: wave(LENGTH, 40) * (1 + 0.4 * wave(LENGTH, 611.3)),
    "a wandering gain": lambda: wave(LENGTH, 40) * (1 + 0.3 * swell()),
    "noise": lambda: noisy(wave(LENGTH, 40), 0.5),
    "a change": lambda: np.vstack([wave(LENGTH - 500, 29), wave(500, 40)]),
    "beside chaos": lambda: np.hstack([lorenz(LENGTH, 0.02), noisy(wave(LENGTH, 40), 0.1)]),
}


@pytest.mark.parametrize("kind", LOOSE_CYCLES)
def test_a_loose_cycle_is_not_taken_for_chaos(kind):
    assert not is_chaotic(LOOSE_CYCLES[kind](), 40)


def test_an_evenly_circling_flow_is_seldom_locked_once_it_has_shown_itself():
    periods = periods_of(lorenz(LENGTH, 0.02)[:, 2:], OnlineCFSA())
    assert (periods[LENGTH // 2 :] > 1).mean() < 0.15


def test_a_cycle_that_follows_chaos_is_found():
    chaos = lorenz(2000, 0.02)
    cycle = chaos.mean(axis=0) + chaos.std(axis=0) * wave(500, 50, channels=3)
    assert fed(np.vstack([chaos, cycle])).period == pytest.approx(50)

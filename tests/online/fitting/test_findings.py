"""The periods, modes and experts that are reported."""

import numpy as np
import pytest

from streamcfsa import OnlineCFSA
from tests.streams import learned, lorenz, miss, noisy, periods_of, wave


@pytest.mark.parametrize("shape", ["sine", "strong second harmonic"])
def test_unrelated_cycles_are_reported_apart_the_strongest_first(shape):
    truth = wave(3100, 63.7, shape) + 0.6 * wave(3100, 40.9, shape)
    online = learned(noisy(truth[:3000], 0.05))
    assert online.periods == pytest.approx((63.7, 40.9), rel=1e-3)
    assert online.period == online.periods[0] and miss(online, truth[3000:]) < 0.05 / 3


@pytest.mark.parametrize("sigma", [0, 0.02])
def test_a_carrier_comes_before_its_swing(sigma):
    truth = wave(4000, 20) * (1.5 + wave(4000, 700))
    online = learned(noisy(truth[:3500], sigma))
    assert online.period == pytest.approx(20, rel=1e-4)
    assert miss(online, truth[3500:]) < sigma / 3 + 1e-6


@pytest.mark.parametrize("sigma", [0, 0.05])
@pytest.mark.parametrize("period", [48 / 21, 48 / 19, 48 / 13])
def test_a_tone_near_the_nyquist_frequency_has_its_own_period(period, sigma):
    assert learned(noisy(wave(500, period), sigma)).periods == pytest.approx((period,), rel=1e-4)


@pytest.mark.parametrize("sigma", [0, 0.02, 0.2])
@pytest.mark.parametrize("jump", [1, -1])
def test_a_day_is_still_24_hours_after_the_clocks_change(jump, sigma):
    day = wave(1500, 24, "strong second harmonic") + 3 * wave(1500, 24)
    stream = np.vstack([day[:1000], day[1000 + jump :]])
    periods = periods_of(noisy(stream, sigma), OnlineCFSA())
    assert periods[1047:] == pytest.approx(24, rel=5e-3)


def test_a_ring_down_gives_its_modes():
    times = np.arange(800)[:, None]
    rings = [(50.0, 0.01, 2.0), (17.3, 0.002, 0.3)]
    parts = [size * np.exp(-2 * np.pi * z * times / p) * wave(800, p) for p, z, size in rings]
    online = learned(noisy(sum(parts), 0.002))
    assert next(iter(online.experts)) == "modes"
    for mode, (period, ratio, size) in zip(online.modes, rings, strict=True):
        left = size * np.exp(-2 * np.pi * ratio * 800 / period)
        assert mode.period == pytest.approx(period, rel=1e-3)
        assert mode.damping_ratio == pytest.approx(ratio, rel=0.02)
        assert mode.size == pytest.approx(left, rel=0.3)


def test_chaos_is_replayed_and_the_shares_make_one():
    online = learned(lorenz(4000, 0.02))
    assert next(iter(online.experts)) == "replay" and online.periods == ()
    assert sum(online.experts.values()) == pytest.approx(1)


def test_a_tiny_stream_is_like_one_of_size_one():
    stream = noisy(wave(600, 33.3, channels=2), 0.02)
    tiny, plain = learned(1e-30 * stream), learned(stream)
    assert tiny.periods == pytest.approx(plain.periods)
    assert 1e30 * tiny.forecast(40) == pytest.approx(plain.forecast(40), abs=1e-6)

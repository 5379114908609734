"""Intervals that follow the phase, and floors and ceilings."""

import numpy as np
import pytest

from tests.streams import learned, noisy, wave


def solar(days, panels=1):
    sun = np.sin(2 * np.pi * (np.arange(24 * days) - 6) / 24).clip(0).round(6)
    clearness = np.random.default_rng(1).uniform(0.3, 1, days).repeat(24)
    return np.outer(4000 * sun * clearness, np.linspace(1, 2, panels))


@pytest.mark.parametrize("panels", [1, 70])
@pytest.mark.parametrize("sign", [1, -1], ids=["floor", "ceiling"])
def test_a_solar_panel_gives_nothing_at_night_and_never_less(panels, sign):
    online = learned(sign * (power := solar(41, panels))[:-24])
    lower, upper = online.forecast_interval(24)
    assert (sign * np.array([lower, online.forecast(24), upper])).min() == 0
    widths = (upper - lower)[:, 0]
    assert np.median(widths[power[-24:, 0] == 0]) < 0.2 * widths.max()


def test_the_width_follows_the_phase_and_not_the_value():
    rising = (np.arange(4000)[:, None] / 50.3 + 0.113 + 0.25) % 1 < 0.5
    stream = wave(4000, 50.3) + noisy(np.zeros((4000, 1)), 1) * np.where(rising, 0.2, 0.02)
    lower, upper = learned(stream[:3000]).forecast_interval(1000, 0.9)
    inside, widths, rising = (
        (lower < stream[3000:]) & (stream[3000:] < upper),
        upper - lower,
        rising[3000:],
    )
    assert np.median(widths[rising]) > 4 * np.median(widths[~rising])
    assert inside[rising].mean() > 0.8 and inside.mean() == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("step", [1e-9, 0.05], ids=["fine", "coarse"])
@pytest.mark.parametrize("rest", [0, 200])
def test_a_signal_that_has_yet_to_cross_zero_may_do_so(step, rest):
    falling = np.concatenate([np.full(rest, 6.1), np.linspace(6.1, 0.1, 600)])
    assert learned(np.round(falling / step) * step).forecast(100).min() < -0.3


def test_a_floor_that_is_passed_is_one_no_longer():
    online = learned(solar(20))
    online.update_many([-30.0, -60.0])
    assert online.forecast_interval(3)[0].max() < 0

"""The fast routines, against plain ones and at their extremes."""

import numpy as np
import pytest

from streamcfsa.online.autoregression import REACH, fit_recursion, unrolled
from streamcfsa.online.clock import Clock
from streamcfsa.online.cycle import read
from streamcfsa.online.guesses import GUESSES, Guesser, Trail, rows_to_keep
from streamcfsa.online.history import History
from streamcfsa.online.lags import LagCurves, lag_curve
from streamcfsa.online.template import Template
from streamcfsa.online.warping import warp
from tests.streams import SHAPES, noisy, wave

RANDOM = np.random.default_rng


def test_lag_curves_are_variances_of_differences_over_their_running_mean():
    values = noisy(wave(200, 23, channels=2), 0.3)
    plain = np.array(
        [np.var(values[-80:] - values[120 - lag :][:80], axis=0) for lag in range(1, 121)]
    )
    plain /= plain.cumsum(axis=0) / np.arange(1, 121)[:, None]
    assert LagCurves(values, 80).curves[:, 1:] == pytest.approx(plain.T, abs=1e-8)
    assert lag_curve(values, 35)[2:].argmin() + 2 == 23


def test_reading_a_cycle_between_its_nodes():
    phases = RANDOM(0).uniform(-3, 3, 100)
    table = np.sin(2 * np.pi * np.arange(256) / 256)[:, None]
    assert read(table, phases)[:, 0] == pytest.approx(np.sin(2 * np.pi * phases), abs=1e-11)


def test_the_recursion_is_recovered_and_unrolled():
    series = list(noisy(np.zeros(2), 1))
    for shock in RANDOM(0).standard_normal(3000):
        series.append(1.6 * series[-1] - 0.8 * series[-2] + shock)
    weights = fit_recursion(np.array(series)[:, None], np.ones((len(series), 1)))
    assert weights[0] == pytest.approx([-0.8, 1.6], abs=0.03)
    for _ in range(REACH):
        series.append(weights[0] @ series[-2:])
    assert unrolled(weights)[0] @ series[-REACH - 2 : -REACH] == pytest.approx(series[-REACH:])


def test_the_quick_blend_is_the_weighted_sum_of_the_guesses():
    random, steps, span = RANDOM(0), np.array([1, 2, 19, 40, 300]), 18.7
    trail = Trail(*random.standard_normal((2, 200, 3)), rows_to_keep(span))
    for _ in range(30):
        trail.extend(*random.standard_normal((2, 17, 3)))
    guesser = Guesser(span, unrolled(random.uniform(-0.2, 0.2, (3, 4))), steps)
    weights, shapes = random.standard_normal((GUESSES, 5, 3)), random.standard_normal((5, 3))
    guesses = guesser.guesses(trail, np.array([trail.end - 1]), shapes[None])[:, 0]
    assert guesser.blended(weights).of(trail, shapes) == pytest.approx((weights * guesses).sum(0))


def test_warping_follows_a_wandering_phase():
    times, edges = np.arange(3000), np.arange(0, 3001, 100).clip(max=2999)
    lead = 0.3 * np.sin(times / 500)
    values = SHAPES["strong second harmonic"](times / 100 + lead)[:, None]
    expected = lead[edges[:-1] + 50]
    assert warp(values, 100, edges) == pytest.approx(expected - expected[-1], abs=0.03)


def test_the_history_keeps_the_newest_rows_and_marks_the_rest_missing():
    history, rows = History(megabytes=1e-9, fewest_rows=8), np.arange(40.0).reshape(20, 2)
    for row in rows[:15]:
        history.append(row)
    history.skip(2)
    for row in rows[17:]:
        history.append(row)
    rows[:12] = rows[15:17] = np.nan
    assert np.array_equal(history.take(9, 20), rows[9:], equal_nan=True)
    assert history.next_present(15) == 17


@pytest.mark.filterwarnings("error")
def test_lag_curves_of_a_stretch_that_never_moves_give_no_fraction():
    with np.errstate(all="ignore"):
        assert LagCurves(np.ones((100, 2)), 32).fundamental(20.0, 2) == 20


def test_an_absurd_block_leaves_the_clock_alone():
    angles = 2 * np.pi * np.arange(64)[:, None] / 64
    template = Template.of(1e-8 * np.sin(angles), noisy(np.zeros((200, 1)), 0.1), 64)
    clock = Clock(0, 0.0, 1 / 64, (1e-6, 0.0, 1e-10))
    assert template.correct(clock, 0, 1e150 * np.cos(angles[: template.block])) == clock

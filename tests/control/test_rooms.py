"""Told only the limits: long delays, loud echoes, broadband noise and reference sensors."""

import numpy as np
import pytest
from scipy.signal import lfilter

from streamcfsa import Controller, InputError, Limits
from streamcfsa.control.learning.path import Path, PathFit
from tests.control import rooms


@pytest.mark.parametrize(
    ("delay", "echo", "steps"), [(0, 70, 3000), (200, 2, 3000), (1000, 1, 8000)]
)
def test_it_finds_the_delay_and_the_echo(delay, echo, steps):
    path, wave = (
        np.zeros(delay + echo + 1),
        rooms.through([1], rooms.tones(np.random.default_rng(0), steps)),
    )
    path[[delay, -1]] = 0.3, 0.7
    error, _, controller = rooms.close_loop(path, wave, 7)
    decibels, loudest = rooms.figures(wave, error)
    assert decibels > 40 and loudest < 1.5
    assert controller.response.taps[: len(path), 0, 0] == pytest.approx(path, abs=0.05)


def duct(columns, leak=(0.0,)):
    random = np.random.default_rng(0)
    source = rooms.through([1], rooms.band(random, 4000))
    path, wave = (
        rooms.random_path(random, 10, 12),
        rooms.through(rooms.random_path(random, 40, 20), source),
    )
    sensors = {"good": source, "useless": random.standard_normal(4000), "dead": source * np.nan}
    references = np.transpose([sensors[name] for name in columns]) if columns else None
    error, _, controller = rooms.close_loop(path, wave, 8, references, leak)
    return rooms.figures(wave, error)[0], controller


def test_a_reference_cancels_what_feedback_cannot_and_bad_ones_cost_nothing():
    alone, ahead = duct([])[0], duct(["good"])[0]
    assert 0 < alone < 10 and ahead > 20
    assert duct(["useless"])[0] > alone - 1
    among, controller = duct(["useless", "good", "dead"])
    assert among > ahead - 3
    assert "reference sensor 2 gives no readings" in controller.events[0].text


def test_a_reference_may_hear_the_actuator():
    assert duct(["good"], np.append(np.zeros(15), [0.4, 0.3, -0.2]))[0] > 15


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_load_that_is_measured_is_soon_fed_forward(seed):
    load = lfilter([0.3], [1, -0.95], np.random.default_rng(seed).standard_normal(1000))
    lag = 0.1 * 0.9 ** np.arange(80)
    wave = rooms.through(np.pad(lag, (10, 0)), load)
    error = rooms.close_loop(np.pad(lag, (3, 0)), wave, 5, load[:, None])[0]
    assert rooms.figures(wave, error)[0] > 25


def test_a_path_that_is_wrong_at_a_tone_is_mended_by_the_tones_own_changes():
    random, time = np.random.default_rng(0), np.arange(6000)
    taps, lags = rooms.random_path(random, 5, 100), np.arange(105)
    swell = 1 + 0.3 * np.sin(time / 400)
    sent = swell * np.sin(0.2 * time) + 0.002 * random.standard_normal(len(time))
    readings = lfilter(taps, 1, sent) + 3 * np.cos(0.2 * time) + 0.01 * random.normal(size=6000)
    wrong = (taps + 0.02 * np.cos(0.2 * lags))[None]
    start = Path(wrong, (range(105),), np.ones(1), np.zeros_like(wrong))
    found = PathFit(readings, sent[None], time >= 200, None, 5000).fitted(start).taps[0]
    gains = [abs(np.polyval(each, np.exp(0.2j))) for each in (found, taps)]
    assert gains[0] == pytest.approx(gains[1], abs=0.02)


def test_the_first_step_fixes_the_references():
    none, two = Controller(Limits(-1, 1)), Controller(Limits(-1, 1))
    none.step([0]), two.step([0], feedforward=[0, 0]), two.step([0])
    for controller in none, two:
        with pytest.raises(InputError, match="feedforward"):
            controller.step([0], feedforward=[0])

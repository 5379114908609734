"""Inputs known in advance."""

import numpy as np
import pytest

from streamcfsa import InputError, OnlineCFSA
from tests.streams import learned, noisy, rms, scheduled, wave

TRUTH, SCHEDULE = scheduled(1300)
STREAM, SEEN = noisy(TRUTH, 0.05), 1200


def taught(inputs=SCHEDULE, stream=STREAM, seen=SEEN, **options):
    online = OnlineCFSA(**options)
    online.update_many(stream[:seen], inputs[:seen])
    return online


@pytest.mark.parametrize("channels", [1, 70])
def test_a_schedule_is_forecast_before_it_acts(channels):
    online = taught(stream=noisy(truth := TRUTH * np.linspace(1, 2, channels), 0.05))
    assert rms(online.forecast(60, SCHEDULE[SEEN:]) - truth[SEEN:][:60]) < 0.05
    on, off = (online.forecast(30, np.full(30, value))[-1, 0] for value in (1, 0))
    assert on - off == pytest.approx(2, abs=0.1)
    lower, upper = online.forecast_interval(60, inputs=SCHEDULE[SEEN:])
    assert (upper - lower)[:, 0].max() < 0.4


def test_an_input_that_acts_at_once_is_not_taken_for_noise():
    inputs = noisy(np.zeros((1300, 1)), 0.2, seed=5)
    online = taught(inputs, noisy(truth := wave(1300, 24) + inputs, 0.01))
    assert rms(online.forecast(30, inputs[SEEN:]) - truth[SEEN:][:30]) < 0.01


def test_useless_inputs_cost_nothing():
    useless = np.hstack([noisy(np.zeros((1300, 2)), 1, seed=3).cumsum(axis=0), np.ones((1300, 1))])
    found = taught(useless).forecast(40, useless[SEEN:])
    assert np.array_equal(found, learned(STREAM[:SEEN]).forecast(40))
    beside = np.hstack([useless, 1e6 * SCHEDULE])
    assert rms(taught(beside).forecast(60, beside[SEEN:]) - TRUTH[SEEN:][:60]) < 0.05


def test_they_come_singly_or_in_blocks_and_are_saved(tmp_path):
    single = taught(seen=600)
    single.save(tmp_path / "saved")
    for state, inputs in zip(STREAM[600:SEEN], SCHEDULE[600:SEEN, 0], strict=True):
        single.update(state, inputs)
    with OnlineCFSA.load(tmp_path / "saved", background=True) as loaded:
        assert np.array_equal(
            loaded.forecast(9, np.ones(9)), taught(seen=600).forecast(9, np.ones(9))
        )
        loaded.update_many(STREAM[600:SEEN], SCHEDULE[600:SEEN])
    expected = taught().forecast(40, SCHEDULE[SEEN:])
    assert np.array_equal(single.forecast(40, SCHEDULE[SEEN:]), expected)
    assert np.array_equal(loaded.forecast(40, SCHEDULE[SEEN:]), expected)


def test_inputs_act_while_samples_are_missing_and_are_held_while_they_are():
    online = taught()
    online.update_many(np.full(20, np.nan), SCHEDULE[SEEN:][:20])
    assert rms(online.forecast(30, SCHEDULE[SEEN + 20 :]) - TRUTH[SEEN + 20 :][:30]) < 0.05
    online.skip(3)
    online.update(STREAM[SEEN + 23], np.nan)
    assert rms(online.forecast(30, SCHEDULE[SEEN + 24 :]) - TRUTH[SEEN + 24 :][:30]) < 0.2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda online: online.update([1]), "inputs are missing"),
        (lambda online: online.update([1], [1, 2, 3]), "3 inputs were given.*has 2"),
        (lambda online: online.update([1], [1, np.inf]), "infinite"),
        (lambda online: online.update([1], ["on", "off"]), "real numbers"),
        (lambda online: online.update([np.inf], [1, 2]), "channel 0 is infinite"),
        (lambda online: online.update_many([1, 2, 3], np.ones((2, 2))), "2 rows, for 3 samples"),
        (lambda online: online.forecast(5), r"missing: .* \(5, 2\)"),
        (lambda online: online.forecast(5, np.ones((4, 2))), "too short: 4 rows"),
        (lambda online: online.forecast_interval(5, inputs=np.ones(5)), "1 inputs.*has 2"),
        (lambda online: online.forecast(2, [[1, 2], [3, np.nan]]), "input 1 is missing 2 ahead"),
        (lambda _: learned([1, 2]).update([3], [1]), "had none"),
        (lambda _: learned([1, 2]).forecast(1, [1]), "had none"),
    ],
)
def test_inputs_that_do_not_fit_are_refused_and_nothing_changes(call, message):
    online = taught(np.ones((9, 2)), seen=9)
    with pytest.raises(InputError, match=message):
        call(online)
    assert online.samples == online._estimator.history.inputs.samples == 9

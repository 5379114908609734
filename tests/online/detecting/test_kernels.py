"""Each of the detector's kernels against its plain twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamcfsa.online.detecting import gauges, profiles, records
from tests.naive import detecting as naive
from tests.streams import noisy, wave

STREAM = 7 + 3 * noisy(wave(2600, 41.3, "strong second harmonic"), 0.3)


def readings_of(stream):
    readings = np.empty((1, len(stream), gauges.READING_FIELDS))
    gauges.read_gauges(stream, *gauges.new_gauges(1).values(), readings)
    return readings


def test_the_gauges():
    readings = readings_of(STREAM)[0]
    offsets, sizes = naive.gauged(STREAM[:, 0])
    assert_allclose(readings[:, gauges.VALUE], offsets, atol=1e-9)
    assert_allclose(readings[:, gauges.SCALE], sizes)
    errors = naive.lattice_errors(offsets / sizes, gauges.ORDERS[1])
    assert_allclose(readings[:, gauges.ERRORS :], naive.energies(errors * sizes, sizes), rtol=1e-5)


def test_a_missing_sample_is_filled_with_its_prediction():
    clean = wave(3000, 41.3)
    holed = np.where(np.arange(3000)[:, None] == 2900, np.nan, clean)
    whole, filled = (readings_of(stream)[0, 2900] for stream in (clean, holed))
    assert filled[gauges.VALUE] == pytest.approx(whole[gauges.VALUE], abs=0.01)
    assert (whole[gauges.MISSING], filled[gauges.MISSING]) == (0, 1)


def test_the_profiles(monkeypatch):
    monkeypatch.setattr(profiles, "MOST_LAGS", 100)
    readings, found = readings_of(STREAM), np.empty((1, len(STREAM), len(profiles.STRIDES)))
    profiles.profile(readings, *profiles.new_profiles(1).values(), found)
    expected = naive.distances(*readings[0, :, [gauges.VALUE, gauges.SCALE]], 100)
    assert_allclose(found[0, 1:], expected[1:], rtol=1e-6)


@pytest.mark.parametrize("wait", [1e3, 1e6])
def test_the_judge(wait):
    measures = np.random.default_rng(0).uniform(1, 1.1, (9000, len(records.POWERS)))
    readings, views = np.zeros((1, 9000, gauges.READING_FIELDS)), len(profiles.STRIDES)
    readings[0, :, gauges.ERRORS :] = measures[:, views:]
    readings[0, :, gauges.IN_USE] = 1
    by_group, scores = np.empty((1, 9000)), np.empty(9000)
    state = records.new_records(1).values()
    assert not records.judge(
        readings, measures[None, :, :views].copy(), wait, *state, by_group, scores
    )
    assert_allclose(scores, naive.calm_scores(measures, wait))

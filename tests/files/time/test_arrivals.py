"""Stamps that tell when a row arrived, and stamps that are true and uneven."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamcfsa import forecast
from streamcfsa.files.options import Options
from streamcfsa.files.time.clock import Clock
from streamcfsa.files.time.regular import regularize

ROWS = np.arange(3000)
RATE = 256


def read(stamps, values, **options):
    notes = []
    columns = values.reshape(len(values), -1)
    samples, grid = regularize(columns, Clock(stamps), Options(**options), notes)
    return samples.reshape(-1, *values.shape[1:]), grid, "; ".join(notes)


def signal(noise=0.02):
    return np.sin(2 * np.pi * ROWS / 25.6) + np.random.default_rng(1).normal(0, noise, len(ROWS))


def in_packets(size, handover=1e-4, jitter=1e-3):
    late = np.random.default_rng(0).uniform(0, jitter, len(ROWS))[ROWS // size]
    return 5000 + (ROWS // size + 1) * size / RATE + ROWS % size * handover + late


def polled():
    polls = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.09, 1000))
    return polls[np.searchsorted(polls, ROWS / RATE)].round(3)


LATE = np.random.default_rng(0).uniform(0, 1, len(ROWS))
ARRIVALS = {
    "pairs": in_packets(2),
    "dozens": in_packets(12),
    "a second's rows": in_packets(256),
    "one stamp for each packet": in_packets(12, handover=0, jitter=0.02),
    "polled": polled(),
    "dated back, with overlaps": ROWS / RATE + 0.02 * LATE[ROWS // 12],
    "each row late": (ROWS + 0.9 * LATE) / RATE,
}


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("kind", ARRIVALS)
def test_the_even_clock_is_recovered(kind, noise):
    samples, grid, notes = read(ARRIVALS[kind], signal(noise))
    assert_array_equal(samples, signal(noise))
    assert grid.dt == pytest.approx(1 / RATE, rel=5e-4)
    assert "stamped on arrival" in notes


@pytest.mark.parametrize("kind", ["dozens", "each row late", "dated back, with overlaps"])
def test_the_notice_offers_only_a_flag_that_works(kind):
    is_offered = "--resample linear" in read(ARRIVALS[kind], signal())[2]
    assert is_offered == ("arrival" not in read(ARRIVALS[kind], signal(), resample="linear")[2])


def test_a_plain_rate_and_the_time_of_sampling():
    _, grid, notes = read(in_packets(12), signal(3))
    assert (
        grid.dt == 1 / RATE and "in packets of 12 rows: recovered an even clock of 256 Hz" in notes
    )
    assert grid.start == pytest.approx(5000 + 1 / RATE, abs=1e-3)
    assert "arrival" not in read(in_packets(12), signal(), resample="linear")[2]


@pytest.mark.parametrize("packets", [[100], [40, 44, 45, 53, 246], range(80, 160)])
def test_lost_packets_are_missing_samples(packets):
    is_lost = np.isin(ROWS // 12, packets)
    samples, grid, _ = read(in_packets(12)[~is_lost], signal()[~is_lost])
    assert_array_equal(samples, np.where(is_lost, np.nan, signal()))
    assert grid.dt == 1 / RATE


def test_true_bursts_keep_their_rate():
    times = ROWS // 100 + ROWS % 100 * 1e-3
    samples, grid, _ = read(times, np.sin(2 * np.pi * 231.7 * times))
    assert grid.dt == 1e-3 and np.isfinite(samples).sum() == len(ROWS)
    shop_hours = ROWS // 8 * 86400.0 + ROWS % 8 * 3600
    assert read(shop_hours, signal())[1].dt == 3600


def test_a_burst_of_readings_of_a_slow_signal_is_one_sample():
    times = ROWS // 10 + ROWS % 10 * 1e-4
    samples, grid, _ = read(times, np.sin(times / 3))
    assert grid.dt == 1
    assert_allclose(samples, np.sin(grid.times(0, 300) / 3), atol=1e-4)


def test_channels_that_take_turns_in_the_rows_lose_nothing():
    times = np.cumsum(np.random.default_rng(0).uniform(0.1, 1.5, len(ROWS)))
    values = np.where(ROWS[:, None] % 3 == np.arange(3), np.sin(times / 20)[:, None], np.nan)
    samples, grid, _ = read(times, values)
    assert_allclose(
        samples.T[:, 5:-5], [np.sin(grid.times(5, len(samples) - 5) / 20)] * 3, atol=0.01
    )


def cycle(times):
    return np.sin(2 * np.pi * times / 12.3) + 0.5 * np.sin(4 * np.pi * times / 12.3 + 1)


UNEVEN = {
    "slight jitter": lambda rng: np.arange(1500) + rng.uniform(-0.1, 0.1, 1500),
    "jitter": lambda rng: np.arange(1500) + rng.uniform(-0.4, 0.4, 1500),
    "random": lambda rng: np.cumsum(rng.exponential(1, 1500)),
}


@pytest.mark.parametrize("kind", UNEVEN)
def test_true_stamps_are_forecast_almost_as_a_fit_at_them_would(kind):
    rng = np.random.default_rng(3)
    times = UNEVEN[kind](rng)
    ahead = forecast(pd.Series(cycle(times) + rng.normal(0, 0.05, 1500), times), 50)
    assert np.sqrt(np.mean((ahead.values - cycle(ahead.times)) ** 2)) < 0.015


def test_the_fit_keeps_the_peaks_of_a_drifting_or_complex_signal():
    def chirp(times):
        return np.exp(2j * np.pi * times / 7 * (1 + times / 2e4))

    times = UNEVEN["jitter"](np.random.default_rng(0))
    errors = []
    for how in (None, "linear"):
        samples, grid, _ = read(times, chirp(times), resample=how)
        errors.append(np.abs(samples - chirp(grid.times(0, len(samples)))).mean())
    assert errors[0] < errors[1] / 5


def test_edges_do_not_ring_and_gears_stay_whole():
    times = UNEVEN["random"](np.random.default_rng(0))
    steps = np.random.default_rng(1).integers(1, 6, 30).repeat(50)
    samples, *_ = read(times, np.column_stack([cycle(times), steps / 10, steps]))
    assert np.nanmin(samples[:, 1]) >= 0.1 - 1e-9 and np.nanmax(samples[:, 1]) <= 0.5 + 1e-9
    assert set(samples[:, 2]) == set(steps)


def test_a_jittered_first_stamp_does_not_shift_the_rest():
    stamps = ROWS + np.append(0.2, np.random.default_rng(0).uniform(-0.2, 0.2, len(ROWS) - 1))
    assert abs(read(stamps, signal())[1].start) < 0.02


@pytest.mark.parametrize(
    "places", [[0, 1e-4], [0, 1e-5, 2e-5, 4e-5, 8e-5, 1e-4, 0.1, 0.2, 0.3, 0.4]]
)
def test_a_solvers_edges_are_no_packets(places):
    times = np.add.outer(np.arange(200) / 2, places).ravel()
    pulses = np.interp(times % 1, [0, 1e-4, 0.5, 0.5001, 1], [0, 5.5, 5.5, 0, 0])
    samples, _, notes = read(times, pulses)
    assert "resampled linearly" in notes and samples.mean() == pytest.approx(2.75, abs=0.1)


def test_uneven_stamps_of_noise_lose_no_rows_to_a_clock():
    times = np.cumsum(np.random.default_rng(0).uniform(0.3, 1.7, len(ROWS)))
    samples, _, notes = read(times, signal(100))
    assert "resampled" in notes and np.isfinite(samples).all()


def test_a_packets_own_counters_do_not_hide_the_clock():
    values = np.column_stack([signal(0), ROWS // 12, ROWS % 12])
    assert_array_equal(read(in_packets(12), values)[0], values)

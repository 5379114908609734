"""Backtests, the baselines, and the comparison that joins them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamcfsa.errors import InputError
from streamcfsa.experiments.backtest import baselines
from streamcfsa.experiments.backtest.comparing import compare_table, load_forecaster
from streamcfsa.experiments.backtest.origins import Backtest, Fed
from streamcfsa.experiments.backtest.sources import load_source
from streamcfsa.files.table import Table
from streamcfsa.online.settings import Settings


def wave(length, period=20.0, channels=2):
    return np.sin(2 * np.pi * np.arange(length)[:, None] / period + np.arange(channels))


def test_errors_are_by_horizon_and_in_standard_deviations():
    samples = wave(400) * [1, 100]
    samples[250:260] = np.nan

    def off_by_the_horizon(past, horizon):
        truth = wave(500)[len(past) :][:horizon] * [1, 100]
        return truth + np.arange(1, horizon + 1)[:, None] * [1, 0]

    backtest = Backtest(samples, 12, 30)
    score = backtest.score("off", off_by_the_horizon)
    variances = np.nanvar(samples[200:], axis=0)
    assert backtest.horizons == (1, 10, 12)
    assert_allclose(score.nrmse_by_horizon, np.array([1, 10, 12]) / np.sqrt(variances.sum()))
    assert score.balanced == pytest.approx(score.overall * np.sqrt(variances.mean() / variances[0]))


def test_a_streaming_forecaster_gets_each_past_sample_once_and_no_other():
    class Counter:
        seen = 0

        def update(self, x):
            assert x == self.seen
            assert x.base is None
            self.seen += 1

        def forecast(self, h):
            return self.seen + np.arange(h)[:, None]

    assert Backtest(np.arange(100.0)[:, None], 5, 9).score("", Fed(Counter())).overall == 0


def test_a_constant_has_no_relative_error():
    assert Backtest(np.ones((20, 2)), 2, 3).score("", baselines.last_value).overall is None


def test_baselines_continue_a_cycle_with_gaps():
    past, future = wave(210)[:203], wave(210)[203:]
    assert_allclose(baselines.algorithm_1(past, 7), future, atol=1e-12)
    past[-1, 0] = past[-15] = np.nan
    assert_array_equal(baselines.last_value(past, 2), [[past[-2, 0], past[-1, 1]]] * 2)
    assert_allclose(baselines.seasonal_naive(past, 7, 20), future, atol=0.05)


@pytest.mark.parametrize("period, channels, scale", [(20.4, 2, 1), (20.4, 70, 1j), (1100.5, 1, 1)])
def test_dmd_continues_a_sine(period, channels, scale):
    pytest.importorskip("pydmd")
    samples = scale * wave(int(9 * period), period, channels)
    forecast = baselines.delay_dmd(samples[:-15], 15, period)
    assert_allclose(forecast, samples[-15:], atol=0.05)


def test_no_forecast_depends_on_what_follows_it(monkeypatch):
    made = []
    score = Backtest.score

    def spy(self, name, method, *rest):
        def keep(past, horizon):
            forecast = method(past, horizon)
            made.extend([forecast] if len(past) <= 300 else [])
            return forecast

        return score(self, name, keep, *rest)

    monkeypatch.setattr(Backtest, "score", spy)
    for ending in (wave(400)[300:], 9 * wave(100, period=7)):
        compare_table(Table(np.vstack([wave(300), ending]), ("a", "b")), Settings(), origins=4)
    assert len(made) >= 16
    assert_array_equal(made[: len(made) // 2], made[len(made) // 2 :])


def test_a_scenario_gives_its_measured_states():
    table, *_ = load_source("lossy", ["run.steps=300"], {"channels": "0,5"})
    assert table.samples.shape == (300, 2)
    assert 0 < np.isnan(table.samples).mean() < 0.5
    with pytest.raises(InputError, match="did you mean periodic"):
        load_source("periodc", [], {})
    with pytest.raises(InputError, match=r"lower run\.steps"):
        load_source("periodic", ["run.steps=1000000"], {})


@pytest.mark.parametrize(
    "spec, message",
    [("math", "write file.py:Name"), ("math:nope", "defines no"), ("fractions:Fraction", "update")],
)
def test_a_wrong_forecaster_is_named(spec, message):
    with pytest.raises(InputError, match=message):
        load_forecaster(spec)

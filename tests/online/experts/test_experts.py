"""What holds for every expert."""

import json

import msgspec
import numpy as np
import pytest

from streamcfsa.online.experts.autoregression import Autoregression
from streamcfsa.online.experts.cycles import Cycles
from streamcfsa.online.experts.last_value import LastValue
from streamcfsa.online.experts.modes import Modes
from streamcfsa.online.experts.parts.recursion import Recursion
from streamcfsa.online.experts.replay import Replay
from streamcfsa.online.fit import AnyExpert
from streamcfsa.online.fitting.cycle.hold import clocks_of
from streamcfsa.online.samples.trail import Trail
from streamcfsa.runtime.packing import pack, unpack
from streamcfsa.runtime.shapes import check
from tests.streams import noisy, rms, wave

PERIOD, SEEN, SIGMA = 41.3, 1500, 0.02
TRUTH = wave(SEEN + 200, PERIOD, "strong second harmonic", channels=2) / 4
STEPS = np.arange(1, 41)
FITS = {
    "cycles": lambda trail: Cycles.fit(trail, clocks_of([PERIOD], trail.stop)).cycles,
    "modes": Modes.fit,
    "autoregression": lambda trail: Autoregression.fit(trail, 128),
    "of steps": lambda trail: Autoregression(Recursion.of_steps(trail.rows, 32)),
    "seasonal": lambda trail: Autoregression(Recursion.seasonal(trail.rows, 3 * PERIOD, 32)),
    "replay": lambda trail: Replay.fit(trail, {16}),
    "last value": lambda _: LastValue(),
}


@pytest.fixture(params=FITS)
def fit(request):
    return FITS[request.param]


def forecast(expert, rows, steps=STEPS):
    return expert.forecast(Trail(rows, len(rows)), np.array([len(rows)]), steps)[0]


def fitted_forecast(fit, rows, steps=STEPS):
    return forecast(fit(Trail(rows, len(rows))), rows, steps)


def assert_forecasts(fit, rows, truth, within):
    found = fitted_forecast(fit, rows)
    if fit is FITS["last value"]:
        assert (found == [column[~np.isnan(column)][-1] for column in rows.T]).all()
    else:
        assert rms(found - truth[len(rows) :][: len(STEPS)]) < within


def test_a_noisy_cycle_is_forecast(fit):
    assert_forecasts(fit, noisy(TRUTH[:SEEN], SIGMA), TRUTH, 2 * SIGMA)


def test_missing_rows_and_cells_cost_little(fit):
    rows, random = noisy(TRUTH[:SEEN], SIGMA), np.random.default_rng(1)
    rows[random.random(rows.shape) < 0.03] = rows[random.random(SEEN) < 0.03] = np.nan
    rows[-1, 0] = np.nan
    assert_forecasts(fit, rows, TRUTH, 0.25 * TRUTH.std())


def test_a_complex_state_is_two_columns(fit):
    truth = np.exp(2j * np.pi * np.arange(SEEN + 40) / PERIOD)[:, None].view(float)
    assert_forecasts(fit, noisy(truth[:SEEN], SIGMA), truth, 2 * SIGMA)


def test_a_change_of_unit_changes_nothing(fit):
    rows, unit = noisy(TRUTH[:SEEN], SIGMA), np.array([1e-2, 1e3])
    found = fitted_forecast(fit, rows * unit) / unit
    assert found == pytest.approx(fitted_forecast(fit, rows), abs=SIGMA / 20)


def test_a_far_forecast_is_bounded(fit):
    found = fitted_forecast(fit, noisy(TRUTH[:SEEN], SIGMA), np.array([1, 10**3, 10**5, 10**9]))
    assert abs(found).max() < 3 * abs(TRUTH).max()


def test_a_forecast_reads_nothing_after_its_origin(fit):
    rows = noisy(TRUTH, SIGMA)
    expert, spoiled = fit(Trail(rows[:SEEN], SEEN)), rows.copy()
    spoiled[SEEN + 50 :] *= -3
    found = expert.forecast(Trail(spoiled, len(rows)), np.array([SEEN + 50, SEEN + 150]), STEPS)
    assert found[0] == pytest.approx(forecast(expert, rows[: SEEN + 50]), abs=1e-6)


def test_a_saved_expert_forecasts_alike(fit):
    class Holder(msgspec.Struct):
        expert: AnyExpert

    rows = noisy(TRUTH[:SEEN], SIGMA)
    meta, arrays = pack(Holder(expert := fit(Trail(rows, SEEN))))
    loaded = unpack(Holder, json.loads(json.dumps(meta)), arrays).expert
    check(loaded, rank=2)
    assert np.array_equal(forecast(loaded, rows), forecast(expert, rows))

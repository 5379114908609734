"""What holds for the expert of every seat."""

import json
import tracemalloc

import msgspec
import numpy as np
import pytest

from streamcfsa.online.experts import across
from streamcfsa.online.experts.expert import Context
from streamcfsa.online.experts.seats import PLACES, SEATS, AnyExpert, stand_in
from streamcfsa.online.fitting.cycle.backfitting import fit_cycles
from streamcfsa.online.fitting.cycle.hold import clocks_of
from streamcfsa.online.samples.recent import Recent
from streamcfsa.online.samples.trail import Trail
from streamcfsa.runtime.packing import pack, unpack
from streamcfsa.runtime.shapes import check
from tests.streams import SHAPES, noisy, rms, wave

PERIOD, SEEN, SIGMA = 41.3, 1500, 0.02
TRUTH = wave(SEEN + 200, PERIOD, "strong second harmonic", channels=2) / 4
STEPS = np.arange(1, 41)
# A cycle whose speed swings, so that every tracker has work to do.
TIMES = np.arange(SEEN + 1500)[:, None]
SWINGING = noisy(SHAPES["heartbeat"](TIMES / PERIOD + np.sin(TIMES / 200) / 8 + [0, 0.3]), SIGMA)
UNSCALED = np.array([np.zeros(2), np.ones(2)])


@pytest.fixture(params=SEATS, ids=lambda seat: seat.name)
def fit(request, monkeypatch):
    # These channels have little to tell each other, which would make that expert abstain.
    monkeypatch.setattr(across, "RELATED", -1)

    def fitted(trail):
        if request.param.fit is None:
            return fit_cycles(trail, clocks_of([PERIOD], trail.stop)).cycles
        return request.param.fit(Context(trail, trail, 3 * PERIOD), None)

    fitted.seat = request.param
    return fitted


def forecast(expert, rows, steps=STEPS):
    return expert.forecast(Recent(Trail(rows, len(rows))), np.array([len(rows)]), steps)[0].T


def fitted_forecast(fit, rows, steps=STEPS):
    return forecast(fit(Trail(rows, len(rows))), rows, steps)


def running(fit):
    expert = fit(trail := Trail(SWINGING[:SEEN], SEEN))
    tracker, recent = expert.tracker(), Recent(trail, expert.reach)
    tracker.push(recent)
    return expert, tracker, recent


def assert_forecasts(fit, rows, truth, within):
    found = fitted_forecast(fit, rows)
    if fit.seat.name == "last":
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
    found = expert.forecast(Recent(Trail(spoiled, len(rows))), SEEN + np.array([50, 150]), STEPS)
    assert pytest.approx(forecast(expert, rows[: SEEN + 50]), abs=1e-6) == found[0].T


def test_a_clock_that_has_run_on_is_scored_by_what_it_knew_at_each_origin():
    fitted = fit_cycles(Trail(SWINGING[:SEEN], SEEN), clocks_of([PERIOD], SEEN)).cycles
    recent, origins = Recent(Trail(SWINGING, len(SWINGING))), SEEN + np.array([100, 333])
    (tracker := fitted.tracker()).push(recent)
    found = tracker.frozen().forecast(recent, origins, STEPS)
    assert found == pytest.approx(fitted.forecast(recent, origins, STEPS), abs=1e-9)


def test_a_saved_expert_forecasts_alike(fit):
    class Holder(msgspec.Struct):
        expert: AnyExpert

    rows = noisy(TRUTH[:SEEN], SIGMA)
    meta, arrays = pack(Holder(expert := fit(Trail(rows, SEEN))))
    loaded = unpack(Holder, json.loads(json.dumps(meta)), arrays).expert
    check(loaded, rank=2)
    assert np.array_equal(forecast(loaded, rows), forecast(expert, rows))


@pytest.mark.parametrize("size", [1, 300])
def test_a_tracker_forecasts_as_the_expert_is_scored_however_the_rows_come(fit, size):
    (expert, tracker, recent), out = running(fit), np.empty((2, len(STEPS)))
    for rows in np.split(SWINGING[SEEN:], 1500 // size):
        recent.push(rows, UNSCALED), tracker.push(recent)
        if recent.stop % 7 == 0:
            tracker.predict_into(out, recent, STEPS)
    tracker.predict_into(out, recent, STEPS)
    assert pytest.approx(forecast(expert, SWINGING), abs=1e-9) == out.T


def test_a_tracker_allocates_no_array_even_when_the_horizon_alternates(fit):
    _, tracker, recent = running(fit)
    asked = [(np.empty((2, len(steps))), steps) for steps in (np.arange(1, 2001), 30 * STEPS)]
    for time, row in enumerate(SWINGING[SEEN : SEEN + 60]):
        if time == 30:
            tracemalloc.start()
        recent.push(row[None], UNSCALED), tracker.push(recent)
        tracker.predict_into(asked[time % 2][0], recent, asked[time % 2][1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Views and numbers take a little; one row of a forecast, or of the past, would take far more.
    assert peak < 4000


def test_a_seat_holds_its_kind_and_falls_back_on_the_last(fit):
    assert type(fit(Trail(SWINGING[:SEEN], SEEN))) is fit.seat.kind
    assert stand_in(PLACES[fit.seat.name], {len(SEATS) - 1}) == len(SEATS) - 1

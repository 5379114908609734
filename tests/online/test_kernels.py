"""Each compiled kernel against its plain twin, or against the NumPy line that it stands for."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from streamcfsa.online.channels.coordinates import Reduced
from streamcfsa.online.experts.across import Across
from streamcfsa.online.experts.autoregression import Autoregression
from streamcfsa.online.experts.last_value import LastValue
from streamcfsa.online.experts.modes import ModeSum
from streamcfsa.online.experts.parts import burg, phase_detector, poles, table, vector_regression
from streamcfsa.online.experts.parts.clock import Clock, RunningClock
from streamcfsa.online.experts.parts.curvature import Curvature
from streamcfsa.online.experts.parts.cycle import Cycle
from streamcfsa.online.experts.parts.recursion import Recursion, RecursionTracker
from streamcfsa.online.experts.parts.rephasing import Rephased
from streamcfsa.online.experts.replay import Replay
from streamcfsa.online.fit import HORIZONS, Intervals, Profile
from streamcfsa.online.fitting.combiner import on_simplex
from streamcfsa.online.fitting.cycle.loss_detector import pool_misses
from streamcfsa.online.samples.history import History
from streamcfsa.online.samples.limits import tally
from streamcfsa.online.samples.missing import CHANCE, average
from streamcfsa.online.samples.recent import Recent
from streamcfsa.online.samples.trail import Trail
from streamcfsa.online.tracking import weights as moving
from streamcfsa.online.tracking.blending import blend, blending_room
from streamcfsa.online.tracking.intervals import IntervalTracker
from tests.naive import online as naive

NEAR_AND_FAR = pytest.mark.parametrize("steps", [np.arange(1, 600), np.array([1, 9, 700])])


@pytest.fixture(params=range(3))
def random(request):
    return np.random.default_rng(request.param)


def holed(values, random):
    return np.where(random.random(values.shape) < 0.1, np.nan, values)


def forecast(expert, rows, steps):
    return expert.forecast(Recent(Trail(rows, len(rows))), np.array([len(rows)]), steps)[0]


@NEAR_AND_FAR
@pytest.mark.parametrize("seen", [4, 50])
def test_a_recursion_runs_forward(random, steps, seen):
    taps, rows = random.normal(0, 0.1, (3, 9)), holed(random.normal(size=(seen, 3)), random)
    taps[0], taps[1, 5:] = np.r_[2 * np.cos(0.3), -1, [0] * 7], 0
    recursion = Recursion(random.normal(size=3), taps)
    expected = naive.continued(rows, recursion.mean, taps, steps)
    assert_allclose(forecast(Autoregression(recursion), rows, steps), expected, atol=1e-9)


def test_a_recursion_continues_what_a_waveform_leaves(random):
    recursion = Recursion(np.zeros(2), random.normal(0, 0.2, (2, 5)))
    rows, waveform, out = random.normal(size=(20, 2)), random.normal(size=(2, 12)), np.empty((2, 4))
    tracker, steps = RecursionTracker(recursion, np.ones(2)), np.arange(1, 5)
    tracker.continue_into(out, Recent(Trail(rows, 20)), steps, waveform, 3)
    left = (rows[-5:] - waveform[:, 3:8].T).clip(-1, 1)
    assert_allclose(
        out, waveform[:, 8:] + naive.continued(left, np.zeros(2), recursion.taps, steps)
    )


def test_a_recursions_errors(random):
    recursion, rows = Recursion(np.ones(2), random.normal(size=(2, 5))), random.normal(size=(30, 2))
    pairs = zip(recursion.taps, rows.T - 1, strict=True)
    expected = np.transpose([lfilter([1, *-taps], 1, series)[5:] for taps, series in pairs])
    assert_allclose(recursion.errors(rows), expected)


@pytest.mark.parametrize("noise", [1, 1e-4], ids=["from products", "by the lattice"])
def test_burgs_method(random, noise):
    series = np.sin(np.arange(400) / 5) + noise * random.normal(size=400)
    taps = burg.burg(series, burg.lagged_products(series[None], 12)[0], price=0)
    assert_allclose(taps, naive.burg([series], 12), atol=1e-7)


@pytest.mark.parametrize("length", [4, 24])
def test_replay_follows_the_nearest_stretches(random, length):
    rows, components = random.normal(size=(700, 3)).cumsum(axis=0), random.normal(size=(3, 2))
    expected = naive.replayed(rows, components, length, steps := np.array([1, 2, 30, 900]))
    assert_allclose(forecast(Replay(length, components), rows, steps), expected, atol=1e-3)


@NEAR_AND_FAR
def test_modes_are_summed(random, steps):
    rates, weights = random.normal(0, (0.002, 1), (4, 2)), random.normal(size=(9, 2))
    ModeSum(rates, weights, 100).into(out := np.empty((2, len(steps))), -20, steps)
    assert_allclose(out, naive.modes(rates, weights, 100, steps - 20), atol=1e-9)


def test_the_terms_of_poles(random):
    found = random.normal(0, (0.01, 1), (3, 2)).view(complex)[:, 0]
    poles.fill_terms(found, out := np.empty((13, 77)))
    assert_allclose(out, naive.pole_terms(found, 77), atol=1e-12)


@pytest.mark.parametrize("size", [2, 17])
def test_a_table_is_read_and_fitted(random, size):
    phases, trust = random.uniform(-3, 3, 40), random.random(40)
    nodes, values = random.normal(size=(size, 2)), holed(random.normal(size=(40, 2)), random)
    matrix = naive.reading_matrix(phases, size)
    assert_allclose(table.read(nodes, phases), matrix @ nodes, atol=1e-12)
    table.add_moments(phases, trust, values, moments := np.zeros((size, 2)))
    assert_allclose(moments, matrix.T * trust @ np.nan_to_num(values), atol=1e-12)
    table.add_gram(phases, trust, bands := np.zeros((size, 6)))
    upper = sum(np.roll(np.diag(bands[:, apart]), apart, axis=1) for apart in range(1, 6))
    assert_allclose(np.diag(bands[:, 0]) + upper + upper.T, matrix.T * trust @ matrix, atol=1e-12)


def test_a_clock_gives_phases_and_is_corrected(random):
    knots = np.array([0.0, 30, 70, 100])
    track = np.column_stack([knots, knots / 50 + random.normal(0, 0.01, 4), [0.02] * 4, [1e-6] * 4])
    covariance, wander = np.diag([1e-4, 1e-8, 1e-12]), np.array([1e-6, 1e-10, 1e-14])
    clock, times = Clock(track, covariance, wander), random.integers(-50, 300, 60)
    assert_allclose(clock.phases(times), naive.phases(track, times))
    running, offset = RunningClock(clock), random.normal(0, 0.02)
    running.predict(112), running.correct(112, 5.5, offset, 1e4)
    state, spread = naive.kalman_step(track[-1], covariance, wander, 12, 5.5, offset, 1e4)
    assert_allclose(running.frozen().track[-1], [112, *state])
    assert_allclose(running.frozen().covariance, spread)


def test_a_block_is_compared_with_a_waveform(random):
    values, both = holed(random.normal(size=(12, 3)), random), random.normal(size=(12, 6))
    detector = phase_detector.PhaseDetector(*random.random((2, 3)))
    found = phase_detector.compare(values, both, detector.memory, detector.weights)
    assert_allclose(found, naive.compared(values, *np.hsplit(both, 2), detector))


def test_misses_are_pooled(random):
    misses, (scales, weights) = holed(random.normal(size=(4, 12, 3)), random), random.random((2, 3))
    pool_misses(misses, scales, weights, 0.4, out := np.empty(4))
    assert_allclose(out, naive.pooled_misses(misses, scales, weights, 0.4))


@NEAR_AND_FAR
@pytest.mark.parametrize("experts", [2, 5])
def test_forecasts_are_blended(random, steps, experts):
    forecasts, horizons = random.normal(size=(experts, 2, len(steps))), np.array([1.0, 7, 80])
    weights = random.random((2, experts, 3)) * (random.random((2, experts, 3)) < 0.6) + 0.0
    weights[:, 0] += 0.1
    weights /= weights.sum(axis=1, keepdims=True)
    bounds, series = np.array([[-1.0, -2], [1, 0]]), random.normal(size=(2, 3))
    units, out = random.normal(size=(2, 2)), np.empty((len(steps), 2))
    blend(
        forecasts, horizons, weights, bounds, series, 3, steps, units, blending_room(experts), out
    )
    expected = naive.blended(forecasts, horizons, weights, bounds, series[:, 2], steps)
    assert_allclose(out, units[0] + units[1] * expected, atol=1e-12)


@NEAR_AND_FAR
def test_variances_are_spread_over_the_horizons(random, steps):
    variances, growth = random.random((12, 2)), np.array([0, 0.7])
    profile = Profile(random.random((7, 2)), 40, 23.37)
    intervals = Intervals(variances, growth, np.ones((5, 2)), profile)
    tracker = IntervalTracker(intervals, np.array([1.0, 3]))
    expected = naive.deviations(HORIZONS, variances, growth, steps)
    expected *= profile.factors[profile.bins(steps - 1)]
    assert_allclose(tracker.widths(0, steps, 0.95), 1.959964 * expected * (1, 3), rtol=1e-6)


@pytest.mark.parametrize("rank", [1, 6])
def test_wide_states_are_projected_and_expanded(random, rank):
    (offset, weights), basis = random.random((2, 600)), random.normal(size=(rank, 600))
    frame, rows = Reduced(offset, basis, weights, weights, weights), random.normal(size=(3, 600))
    assert_allclose(coordinates := frame.encode(rows), (rows - offset) * weights**2 @ basis.T)
    assert np.array_equal(frame.encode(rows[1:2])[0], coordinates[1])
    assert_allclose(frame.decode(coordinates), coordinates @ basis + offset)


def test_samples_are_stored_scaled_and_held(random):
    history, rows = History(1, 64), holed(random.normal(size=(30, 3)), random)
    for row in np.asfortranarray(rows):
        history.append(row)
    recent, (offset, scale) = Recent(Trail(rows[:0], 0)), random.random((2, 3))
    recent.push(history.take(0, 30), np.array([offset, scale]))
    assert_allclose(recent.series[:, :30].T, (rows - offset) / scale)
    newest = [column[~np.isnan(column)][-1] for column in rows.T]
    assert_allclose(forecast(LastValue(), rows, np.array([5]))[:, 0], newest)


@NEAR_AND_FAR
@pytest.mark.parametrize(("rank", "inputs"), [(1, (1,)), (5, ()), (3, (0, 2))])
def test_a_vector_recursion_runs_forward(random, steps, rank, inputs):
    rows, known = holed(random.normal(size=(30, rank)), random), random.normal(size=(730, 3))
    taps = random.normal(0, 0.05, (rank, 6, rank + len(inputs)))
    across = Across(random.normal(size=taps.shape[2]), taps, np.ones(rank), inputs)
    recent = Recent(Trail(rows, 30))
    recent.inputs = Trail(known, 730)
    found = across.forecast(recent, np.array([30]), steps)[0]
    assert_allclose(found, naive.continued_across(rows, known, across, steps), atol=1e-9)


def test_the_gram_matrix_of_lags_leaves_out_what_is_not_sound(random):
    values, sound = random.normal(size=(90, 3)), random.random(90) > 0.05
    gram, _ = vector_regression._lagged_gram(values, sound, 4)
    assert_allclose(gram, naive.lagged_gram(values, sound, 4), atol=1e-11)


@pytest.mark.parametrize("noise", [1, 1e-4], ids=["from products", "by the lattice"])
def test_burgs_method_on_runs(random, noise):
    series = np.sin(np.arange(400) / 5) + noise * random.normal(size=400)
    runs = [slice(0, 130), slice(150, 155), slice(170, 260), slice(290, 400)]
    taps = burg.burg(series, burg.lagged_products(series[None], 12)[0], 0, runs)
    expected = naive.burg([series[run] for run in runs[:1] + runs[2:]], 12)
    assert_allclose(taps, expected, atol=1e-7)


def test_neighbours_are_weighted_by_a_local_polynomial(random):
    means, axes = random.normal(size=(2, 400)).astype(np.float32), random.normal(size=(6, 16))
    curvature, lags = Curvature(axes, 32), np.append(random.integers(9, 360, 6), [2, 366])
    count = curvature.weigh(SimpleNamespace(means=means, lags=lags), 400, 8)
    around = (lags[:, None] + 2 * np.arange(-2, 3)).ravel()
    assert curvature.lags[:count].tolist() == [lag for lag in around if 0 < lag <= 368]
    expected = naive.curved_shares(means, 4, axes, curvature.lags[:count])
    assert_allclose(curvature.shares[:count], expected, atol=1e-6)


@NEAR_AND_FAR
def test_a_waveform_is_rephased(random, steps):
    def waveform(phases):
        return np.sin(2 * np.pi * phases[:, None] + [0, 2, 4])

    cycle = Cycle(waveform(np.arange(64) / 64), Clock.rigid(0, 0.0, 1 / 130), None, 130.0)
    rows = waveform(np.arange(20) / 130 + random.random()) * random.uniform(0.3, 2, 3)
    rows += random.normal(0, 0.01, rows.shape)
    Rephased(cycle).predict_into(out := np.empty((3, len(steps))), Recent(Trail(rows, 20)), steps)
    assert_allclose(
        out, naive.rephased(rows, waveform, 1 / 130, 2 * np.arange(4), steps), atol=1e-4
    )


def test_weights_move_by_the_errors_of_a_trial(random):
    series, usual = random.normal(size=(2, 9)), random.random((3, 2))
    trials = (
        series[:, 4:7] + random.normal(size=(4, 2, 3)) * np.array([9, 0.3, 1, 0.1])[:, None, None]
    )
    prior, shares = (
        random.dirichlet(np.ones(4), (2, 3)).swapaxes(1, 2).copy(),
        random.random((2, 4)),
    )
    series[0, 5], shares[1, 3] = np.nan, 0
    moving.move(
        series, 4, trials, usual, prior, shares, np.empty((3, 4)), out := np.empty((2, 4, 3))
    )
    assert_allclose(
        out, naive.moved_weights(series[:, 4:7], trials, usual, prior, shares), atol=1e-9
    )
    worst = (naive.trial_losses(series[:, 4:7], trials, prior) / usual.T).mean(
        axis=0
    ).max() / CHANCE
    assert moving.surprises(series, 4, trials, prior, usual * worst * 0.999)
    assert not moving.surprises(series, 4, trials, prior, usual * worst * 1.001)


def test_stacking_weights_lie_on_the_simplex(random):
    errors = random.normal(size=(20, 30, 1)) + random.normal(size=(20, 30, 6)) * random.random(6)
    grams, seated = errors.swapaxes(1, 2) @ errors, np.arange(6) != 2
    on_simplex(grams, seated, out := np.empty((20, 6)))
    assert_allclose(out, [naive.on_simplex(gram, seated) for gram in grams], atol=1e-9)


def test_extremes_are_tallied(random):
    rows, tallies = holed(random.integers(-3, 4, (60, 5)), random), np.zeros((2, 6, 5))
    tallies[:, :2] = np.inf
    tally(rows[:25], tallies), tally(rows[25:], tallies)
    expected = [[naive.tallied(sign * column) for column in rows.T] for sign in (1, -1)]
    assert_allclose(tallies, np.swapaxes(expected, 1, 2))


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("shape", [(30, 2, 3), (3, 2, 20), (4, 0, 2)])
def test_means_pass_over_what_is_missing(random, shape, axis):
    values = holed(random.normal(size=shape), random)
    values[0, :, 0] = np.nan
    counts = np.isfinite(values).sum(axis)
    expected = np.where(counts, np.nansum(values, axis) / np.maximum(counts, 1), 7)
    assert_allclose(average(values, axis, empty=7), expected)

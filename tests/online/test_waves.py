"""Streams whose channels foretell each other, whose dynamics are curved, or that faults strike."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt

from streamcfsa import OnlineCFSA
from streamcfsa.online.experts.autoregression import Autoregression
from streamcfsa.online.experts.expert import Context
from streamcfsa.online.samples.trail import Trail
from tests.streams import field, learned, lorenz, miss, noisy, rms, wave


def swell(length, channels=1, seed=0):
    white = np.random.default_rng(seed).standard_normal((length, channels))
    values = lfilter([1], [1, -1.92, 0.9409], white, axis=0)
    return values / values.std()


def errors_from(stream, truth, origins, horizon):
    """(origins, horizon, channels), and the estimator."""
    online, errors = OnlineCFSA(), []
    for origin in origins:
        online.update_many(stream[online.samples : origin])
        errors.append(online.forecast(horizon) - truth[origin : origin + horizon])
    return np.array(errors), online


@pytest.mark.parametrize(("channels", "gap"), [(4, 10), (80, 1)])
def test_what_a_sensor_upstream_has_felt_is_known_downstream(channels, gap):
    source = swell(2100 + gap * channels)[:, 0]
    truth = np.column_stack([source[gap * (channels - k) :][:2100] for k in range(channels)])
    errors, online = errors_from(noisy(truth, 0.03), truth, range(1500, 2050, 25), 10)
    assert online.experts["across channels"] > 0.3
    assert rms(errors[..., -1]) < 0.06 < 0.3 < rms(errors[..., 0])


def test_unrelated_channels_are_forecast_apart():
    assert "across channels" not in learned(noisy(swell(3000, 3), 0.05)).experts


def test_chaos_is_forecast_nearly_to_its_noise():
    truth = (orbit := lorenz(4000, 0.02)) / orbit.std(axis=0)
    errors, _ = errors_from(noisy(truth, 0.01), truth, range(3000, 3990, 20), 5)
    assert np.median(np.sqrt(np.mean(errors**2, axis=(1, 2)))) < 0.008


def supply(length, faults):
    sizes, phases = np.ones((length, 3)), np.arange(length) / 64.03
    for start, size, jump in faults:
        sizes[start:] = size
        phases[start:] += jump
    return sizes * np.sin(2 * np.pi * (phases[:, None] - np.arange(3) / 3))


@pytest.mark.parametrize("at", [1500, 1531, 1574])
def test_the_cycle_after_a_sag_is_forecast_from_its_first_samples(at):
    truth = supply(1800, [(at, (0.5, 0.9, 0.7), 0.05)])
    errors, _ = errors_from(noisy(truth, 0.005), truth, range(at + 12, at + 64, 4), 64)
    assert rms(errors) < rms((truth - supply(1800, []))[at:]) / 5


def test_the_moving_weights_do_not_depend_on_when_they_are_asked_for():
    stream, asked = noisy(supply(900, [(700, 0.5, 0.05), (790, 1, -0.1)]), 0.005), OnlineCFSA()
    asked.update_many(stream[:650])
    for time in range(650, 860):
        asked.update(stream[time]), asked.forecast(1 + time % 40)
        if time % 35 == 10:
            assert np.array_equal(asked.forecast(64), learned(stream[: time + 1]).forecast(64))


@pytest.mark.parametrize("harm", ["glitch", "splice"])
def test_one_break_does_not_spoil_the_long_autoregression(harm):
    clean = noisy(sosfilt(butter(8, 0.3, output="sos"), swell(9000), axis=0), 1e-5)[500:]
    broken = (
        clean[:4000].copy() if harm == "glitch" else np.vstack([clean[6000:], clean[2500:4000]])
    )
    broken[2500] += harm == "glitch"

    def error(rows):
        trail = Trail(rows, len(rows))
        fit = Autoregression.of_levels(Context(trail, trail, 1), None)
        return rms(fit.recursion.errors(clean[4000:6000]))

    assert error(broken) < 1.2 * error(clean[:4000])


def entering(seed):
    """A pulse, a front or a wave train that enters a field at rest, which may be noisy."""
    random = np.random.default_rng(seed)
    places = np.linspace(0, 100, random.choice([2, 30, 65, 100, 300]))
    lag = (places - random.uniform(0.4, 1.5) * np.arange(90)[:, None]) / random.uniform(2, 9)
    shapes = [np.exp(-(lag**2)), (1 - np.tanh(lag)) / 2, np.sin(np.minimum(lag, 0))]
    stream = noisy(shapes[seed % 3], random.choice([0, 0, 1e-15, 1e-6, 0.02]))
    return np.vstack([stream[:1].repeat(random.choice([0, 600]), axis=0), stream])


@pytest.mark.parametrize("seed", range(15))
def test_no_forecast_is_far_outside_what_has_been_seen(seed):
    online = learned((stream := entering(seed))[:-90])
    for stop in range(len(stream) - 89, len(stream) + 1):
        online.update(stream[stop - 1])
        low, high, forecast = stream[:stop].min(), stream[:stop].max(), online.forecast(20)
        assert abs(forecast - (low + high) / 2).max() <= 4 * (high - low) + 1e-12


def test_a_field_that_grows_is_followed_beyond_what_has_been_seen():
    truth = field(np.arange(940) / 40, 90) * np.where(np.arange(940) < 700, 1, 5)[:, None]
    assert miss(learned(noisy(truth[:900], 0.01)), truth[900:]) < 0.25


@pytest.mark.parametrize("lost", [0.01, 0.1])
def test_holes_add_no_modes_to_a_clean_field(lost):
    stream = (truth := field(np.arange(640) / 41.3, 120))[:600].copy()
    stream[np.random.default_rng(0).random(stream.shape) < lost] = np.nan
    online = learned(stream)
    assert online._estimator.fit.model.coordinates.rank == 5 and miss(online, truth[600:]) < 1e-4


@pytest.mark.parametrize(("stride", "period"), [(2, 36), (2, 37.3), (3, 36), (3, 39.1), (5, 38.6)])
def test_a_lone_slow_channel_is_not_taken_for_its_alias(stride, period):
    stream = noisy(truth := wave(1260, period), 0.02)
    online = learned(np.where(np.arange(1200)[:, None] % stride, np.nan, stream[:1200]))
    lower, upper = online.forecast_interval(60)
    assert online.period == pytest.approx(period, rel=1e-3) and miss(online, truth[1200:]) < 0.015
    assert np.mean((lower < stream[1200:]) & (stream[1200:] < upper)) > 0.8


@pytest.mark.parametrize("channels", [1, 70])
@pytest.mark.parametrize("code", [9.9e37, -1e6])
def test_a_meters_overflow_code_is_passed_over_whenever_it_comes(channels, code):
    truth = wave(900, 37.3, channels=channels) + 0.2 * swell(900)
    stream, online = noisy(truth, 0.02), OnlineCFSA()
    online.update_many(stream[:500])
    for _ in range(3):
        # The sample that is due a look, and so may start a round.
        online.update_many(
            stream[online.samples : online._estimator._workings.learner.round_at - 1]
        )
        online.update(np.append(code, stream[online.samples, 1:]))
        assert miss(online, truth[online.samples :][:10]) < 0.3
        online.update_many(stream[online.samples :][:5])
        online.update(np.full(channels, code))
        assert miss(online, truth[online.samples :][:10]) < 0.3

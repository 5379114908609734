import numpy as np
import pytest
from scipy.signal import lfilter

from streamcfsa import InputError, OnlineCFSA
from tests.streams import fed, field, learned, lorenz, miss, noisy, periods_of, wave


@pytest.mark.parametrize("channels", [3, 300])
def test_an_exact_cycle_after_a_transient(channels):
    stream = field(np.arange(1400) / 130, channels)
    stream[:77] = noisy(stream[:77], 3)
    online = fed(stream[:700])
    assert (online.locked, online.period, online.transient) == (True, 130, 77)
    assert miss(online, stream[700:]) < 1e-12
    assert online.status.mismatch < 1e-11 and online.status.confidence > 0.999


def test_the_transient_is_corrected_after_a_lock_made_during_it():
    stream = field(np.arange(1100) / 120, 200)
    stream[:290] = noisy(stream[:290], 0.7)
    online = fed(stream[:900])
    assert online.transient == 290
    assert miss(online, stream[900:]) < 1e-12


def test_it_locks_as_soon_as_a_clean_cycle_has_repeated():
    periods = periods_of(wave(330, 150, "strong second harmonic"), OnlineCFSA())
    assert np.isnan(periods[:298]).all() and (periods[305:] == 150).all()


@pytest.mark.parametrize("period", [2, 3, 4.3, 7, 37.5, 137.43, 2345.6])
def test_the_period_is_the_fundamental(period):
    shape = "strong second harmonic" if period > 5 else "sine"
    online = fed(noisy(wave(round(max(8 * period, 600)), period, shape), 0.03))
    assert online.period == pytest.approx(period, rel=5e-4)


def test_edges_between_samples_do_not_double_the_period():
    assert fed(wave(600, 37.5, "pwm")).period == 37.5


def test_a_period_of_fifty_thousand():
    stream = wave(175_000, 50_000, "strong second harmonic")
    online = learned(noisy(stream[:125_000], 0.1))
    assert online.period == pytest.approx(50_000, rel=1e-3)
    assert miss(online, stream[125_000:]) < 0.03


@pytest.mark.parametrize(("period", "channels"), [(100, 40), (200, 100)])
def test_slight_noise_that_a_looped_file_repeats_is_still_noise(period, channels):
    loop = noisy(field(np.arange(600) / period, channels), 0.05)
    assert learned(np.tile(loop, (12, 1))).period == period


def test_a_change_releases_the_lock_and_the_new_cycle_is_found():
    rates = np.where(np.arange(1800) < 800, 1 / 90, 1 / 141.5)
    stream, online = field(np.cumsum(rates), 30), OnlineCFSA()
    periods = periods_of(noisy(stream[:1600], 0.02), online)
    assert np.isnan(periods[845]) and periods[1250] == pytest.approx(141.5, rel=0.01)
    assert [event.kind for event in online.events] == ["locked", "lost", "locked"]
    assert abs(online.transient - 800) < 15
    assert miss(online, stream[1600:]) < 0.01


def test_a_cycle_that_does_not_come_back_is_given_up():
    stream = noisy(np.vstack([wave(600, 40), np.zeros((900, 1))]), 0.05)
    stream[600:] = np.cumsum(stream[600:], axis=0)
    online = fed(stream)
    assert [event.kind for event in online.events] == ["locked", "lost", "searching"]
    assert (online.locked, online.period, online.transient, online.model) == (False, *[None] * 3)


@pytest.mark.parametrize("sigma", [0, 0.01])
def test_a_steady_state_has_period_one(sigma):
    stream = np.vstack([wave(100, 17, channels=2), np.full((400, 2), 5.0)])
    online = fed(noisy(stream, sigma))
    assert (online.period, online.transient) == (1, 100)
    assert miss(online, stream[-9:]) <= sigma / 5 + 1e-12


def test_a_step_ends_a_steady_state_and_is_followed_at_once():
    online = fed([[1.0]] * 200 + [[3.0]])
    assert online.forecast(5) == pytest.approx(np.full((5, 1), 3))
    fed([[3.0]] * 700, online)
    assert [event.kind for event in online.events][:2] == ["locked", "lost"]
    assert (online.period, online.transient) == (1, 200)


def aperiodic(kind):
    white = np.random.default_rng(3).standard_normal((4000, 3))
    if kind == "lorenz":
        return lorenz(4000, 0.02)
    if kind == "resonance":
        return lfilter([1], [1, -1.6, 0.85], white, axis=0)
    if kind == "logistic":
        values = [0.3]
        while len(values) < 4000:
            values.append(3.99 * values[-1] * (1 - values[-1]))
        return np.array(values)[:, None]
    return {"noise": white, "walk": white.cumsum(axis=0), "ramp": np.arange(4000.0)[:, None]}[kind]


@pytest.mark.parametrize("kind", ["noise", "walk", "ramp", "resonance", "logistic", "lorenz"])
def test_no_lock_without_a_cycle_and_still_a_sensible_forecast(kind):
    stream, online, errors, locked = aperiodic(kind), OnlineCFSA(), [], 0
    for start in range(0, 3900, 50):
        fed(stream[start : start + 50], online)
        locked += online.locked
        past, future = stream[: start + 50], stream[start + 50 : start + 60]
        guesses = online.forecast(10), past[-1], past.mean(axis=0)
        errors.append([np.sqrt(np.mean((guess - future) ** 2)) for guess in guesses])
    ours, *obvious = np.mean(errors[10:], axis=0)
    # Lorenz's orbit spirals evenly for a few turns at a time, which is a cycle while it lasts.
    assert locked <= (0.1 * len(errors) if kind == "lorenz" else 0)
    assert ours <= 1.05 * min(obvious)


@pytest.mark.parametrize("seed", [10, 11])
def test_a_sharp_resonance_in_noise_keeps_no_lock(seed):
    white = np.random.default_rng(seed).standard_normal((4000, 1))
    periods = periods_of(lfilter([1], [1, -1.7, 0.92], white, axis=0), OnlineCFSA())
    assert (periods[1000:] > 1).mean() < 0.1


def test_tolerance_holds_the_lock_back_until_the_transient_is_that_small():
    times = np.arange(2500)[:, None]
    stream = wave(2500, 50) * (1 + 0.3 * 0.997**times)
    loose, strict = fed(stream), fed(stream, OnlineCFSA(tolerance=1e-3))
    assert loose.events[0].sample < 400 < strict.events[0].sample
    assert strict.locked and strict.status.mismatch <= 1e-3
    assert strict.transient > 500
    assert not fed(noisy(stream, 0.01), OnlineCFSA(tolerance=1e-3)).locked


def test_period_bounds_narrow_the_search():
    stream = noisy(wave(1500, 25), 0.02)
    assert fed(stream, OnlineCFSA(min_period=40, max_period=60)).period == pytest.approx(50, 1e-3)
    assert not fed(stream, OnlineCFSA(max_period=20)).locked


@pytest.mark.parametrize(
    "settings", [{"tolerance": 0}, {"memory_mb": "1"}, {"min_period": 9, "max_period": 3}]
)
def test_senseless_settings_are_refused_by_name(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        OnlineCFSA(**settings)


def test_the_user_is_told_once_when_memory_limits_the_period():
    stream = field(np.arange(1500) / 300, 250)
    online = fed(stream, OnlineCFSA(memory_mb=0.8))
    (event,) = online.events
    assert event.kind == "limited" and "above 200 samples" in event.text
    assert fed(stream, OnlineCFSA(memory_mb=1.6)).period == 300


@pytest.mark.parametrize(("period", "first"), [(275.44, 6), (477.21, 358), (133.59, 35)])
def test_the_ramps_beside_a_sawtooths_first_edge_are_no_cycle(period, first):
    periods = periods_of(wave(round(4 * period), period, "sawtooth")[first:], OnlineCFSA())
    assert np.isnan(periods[: round(1.9 * period)]).all()
    assert periods[round(3 * period) :] == pytest.approx(period, rel=0.01)


def test_a_ripple_on_a_steep_trend_is_a_cycle():
    assert fed(wave(300, 50) + np.arange(300)[:, None]).period == pytest.approx(50, rel=0.03)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(("decay", "colour"), [(200, 0), (40, 0), (200, 0.15), (40, 0.15)])
def test_the_lock_comes_to_rest_once_only_noise_is_left(channels, decay, colour):
    noise = lfilter([1, colour], 1, noisy(np.zeros((8000, channels)), 0.01), axis=0)
    motion = wave(8000, 38, channels=channels) * np.exp(-np.arange(8000)[:, None] / decay)
    assert all(event.sample < 2500 for event in learned(motion + noise).events)


@pytest.mark.parametrize("seed", range(4))
def test_the_old_turns_of_a_ring_down_do_not_keep_its_lock(seed):
    motion = wave(2000, 38, channels=3) * np.exp(-np.arange(2000)[:, None] / 200)
    online = learned(noisy(motion, 0.01, seed))
    assert [event.kind for event in online.events] == ["locked", "lost", "searching"]


def test_a_doubtful_lock_on_a_start_up_mostly_gives_way_to_the_longer_cycle_after_it():
    times = np.arange(8000)
    phase, settled = 2 * np.pi * times / 100, np.clip(times / 2000 - 1, 0, 1)
    cycle = np.sin(np.outer(phase, [1, 2, 3, 15])) @ [0.3, 1, 0.6, 0.5]
    motion = (1 - settled) * np.sin(2.12 * phase) + settled * cycle
    noises = lfilter([0.195], [1, -0.9], noisy(np.zeros((20, 8000)), 1)) * (1 - 0.8 * settled)
    periods = [learned(motion + noise).period for noise in noises]
    assert sum(period == pytest.approx(100, rel=0.01) for period in periods) >= 15


@pytest.mark.parametrize(("before", "after"), [(105.08, 154.63), (100.63, 137.05), (88.2, 161.5)])
def test_the_turns_of_a_cycle_that_has_ended_do_not_make_the_next_look_like_chaos(before, after):
    cycles = np.cumsum(np.where(np.arange(900 + round(3 * after)) < 900, 1 / before, 1 / after))
    assert learned(noisy(field(cycles, 100), 0.02)).period == pytest.approx(after, rel=0.01)


def test_days_of_random_size_are_no_chaos():
    days = np.random.default_rng(0).uniform(0.3, 1, 40).repeat(24)[:, None]
    online = learned(wave(960, 24).clip(0) * days)
    assert online.locked and online.events[-1].sample < 500

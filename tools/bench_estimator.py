"""The cost of OnlineCFSA, each line beside its reference in the same run.

python tools/bench_estimator.py [ticks]    with `ticks`, only samples that are each forecast
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import subprocess
import sys
import time
import warnings

import numpy as np
import psutil

from streamcfsa import OnlineCFSA
from streamcfsa.experiments.backtest import peers

PERIOD = 200
SAMPLES = 6000
AHEAD = 16


def wave(channels, period=PERIOD, rows=6 * PERIOD):
    """A standing wave of twelve modes with 5 % noise."""
    odd = 2 * np.arange(12) + 1
    sizes = np.exp(-((odd * np.pi * 0.075) ** 2) / 4)
    shapes = np.cos(np.outer(odd * np.pi / 2, np.arange(channels) / channels))
    states = (sizes * np.cos(2 * np.pi * np.outer(np.arange(rows) / period, odd))) @ shapes
    states /= np.sqrt(np.sum(sizes**2) / 4)
    for row in states:
        row += 0.05 * RANDOM.standard_normal(channels)
    return states


RANDOM = np.random.default_rng(0)


def per_sample(step, states, count, first=0):
    """Mean microseconds, going round the states as often as it takes."""
    start = time.perf_counter()
    for t in range(first, first + count):
        step(states[t % len(states)])
    return (time.perf_counter() - start) / count * 1e6


def update_cost(states, count=SAMPLES, period=PERIOD):
    """The median of three fresh estimators: search and refits are included."""
    costs = []
    for _ in range(3):
        online = OnlineCFSA()
        costs.append(per_sample(online.update, states, count))
        if abs((online.period or 0) / period - 1) > 1e-3:
            sys.exit(f"the estimator found {online.period}, not {period}")
    return np.median(costs)


def show(name, ours, reference, bar):
    print(f"{name}: {ours:.1f} against {reference:.1f} us; ratio {ours / reference:.3g} ({bar})")


def against_copy(states):
    ring, slots = np.ones((1024, states.shape[1])), iter(range(10**9))
    copy = per_sample(lambda state: np.copyto(ring[next(slots) % 1024], state), states, SAMPLES)
    ours = update_cost(states)
    show("10001 channels, over a copy", ours, copy, "at most 10")
    return ours


def against_dmd(states, ours):
    from odmd import OnlineDMD
    from pydmd import DMD

    narrower = np.ascontiguousarray(states[:, :2000])
    online = OnlineDMD(2000, 1.0)
    online.initialize(*RANDOM.standard_normal((2, 2000, 2100)))
    theirs = per_sample(lambda state: online.update(state, state), narrower, 20)
    show("odmd at 2000 channels, over ours there", theirs, update_cost(narrower), "at least 100")
    start = time.perf_counter()
    DMD(svd_rank=0).fit(states.T)
    theirs = (time.perf_counter() - start) / PERIOD * 1e6
    show("PyDMD once a cycle at 10001, over ours", theirs, ours, "at least 100")


def against_holt_winters():
    from river.time_series import HoltWinters

    for period in (50, 200):
        states = wave(3, period, 30_000)
        models = [HoltWinters(0.3, 0.1, 0.6, seasonality=period) for _ in range(3)]

        def learn(state, models=models):
            for model, value in zip(models, state.tolist(), strict=True):
                model.learn_one(value)

        ours, theirs = update_cost(states, 30_000, period), per_sample(learn, states, 30_000)
        show(f"3 channels, period {period}, over Holt-Winters", ours, theirs, "at most 15")


def restless(count, channels=4):
    """A rough cycle whose speed, size and level all wander, so that refits never thin out."""
    speed, size, level = np.cumsum(RANDOM.standard_normal((3, count, 1)), axis=1) / count**0.5
    angles = 2 * np.pi * np.cumsum(1 + 0.1 * speed, axis=0) / 83 + np.arange(channels)
    cycle = sum(np.sin(k * angles) / k for k in range(1, 8))
    return (1 + 0.3 * size) * cycle + level + 0.05 * RANDOM.standard_normal(cycle.shape)


def against_burg():
    states = restless(20_000)
    ours, start = per_sample(OnlineCFSA().update, states, len(states)), time.perf_counter()
    for stop in range(256, len(states), 256):
        peers.burg(states[:stop][-4096:], 1, order=128)
    theirs = (time.perf_counter() - start) / len(states) * 1e6
    show("4 channels that never settle, over Burg 128 every 256", ours, theirs, "at most 3")


def spans_of(step, states):
    """Microseconds for each."""
    marks = [time.perf_counter()]
    for state in states:
        step(state)
        marks.append(time.perf_counter())
    return np.diff(marks) * 1e6


def least_squares_tick(channels, order=32):
    """What a user would write: recursive least squares for each channel, run AHEAD samples on."""
    weights, line = np.zeros((channels, order)), np.zeros((channels, order + AHEAD))
    spread = np.repeat(np.eye(order)[None], channels, axis=0)

    def tick(state):
        past = line[:, :order]
        direction = np.einsum("cij,cj->ci", spread, past)
        gain = direction / (1 + np.einsum("ci,ci->c", direction, past))[:, None]
        weights[:] += gain * (state - np.einsum("ci,ci->c", weights, past))[:, None]
        spread[:] -= gain[:, :, None] * direction[:, None]
        past[:, :-1], past[:, -1] = past[:, 1:], state
        for step in range(AHEAD):
            line[:, order + step] = np.einsum("ci,ci->c", weights, line[:, step : order + step])

    return tick


def against_least_squares():
    """Every sample is followed by a forecast."""
    for channels in (1, 4, 16):
        states, online = restless(20_000, channels), OnlineCFSA()
        ours = spans_of(lambda state, o=online: (o.update(state), o.forecast(AHEAD)), states)
        theirs = spans_of(least_squares_tick(channels), states).mean()
        bounds = spans_of(online.forecast_interval, [AHEAD] * 200)
        show(f"a tick of {channels} channels, median", np.median(ours), theirs, "at most 1.5")
        show("  the mean, with refits", ours.mean(), theirs, "about 2.5")
        show("  an interval", np.median(bounds), theirs, "about 0.7")


def against_real_time():
    """Ten seconds at 48 kHz of two machines whose speeds wander, forecast block by block."""
    count, online = 480_000, OnlineCFSA()
    speeds = 1 + 0.005 * np.cumsum(RANDOM.standard_normal((2, count)), axis=1) / count**0.5
    angles = 2 * np.pi * np.cumsum(speeds, axis=1) / [[397], [151]]
    sound = sum(np.sin(k * angles) / k for k in range(1, 9)).T @ [1, 0.6]
    blocks = np.split(sound + 0.1 * RANDOM.standard_normal(count), 1000)
    ours = spans_of(lambda block: (online.update_many(block), online.forecast(480)), blocks).mean()
    show("10 ms of sound and a forecast of the next, over 10 ms", ours, 10_000, "at most 1")


def against_smoothing():
    states, online, cycle = wave(3, 137.3, 500_000), OnlineCFSA(), np.zeros((137, 3))
    ours, start = per_sample(online.update_many, np.split(states, 500), 500), time.perf_counter()
    for t, state in enumerate(states):
        cycle[t % 137] += 0.1 * (state - cycle[t % 137])
    theirs = (time.perf_counter() - start) / len(states) * 1e6
    show("blocks of 1000, over seasonal smoothing", ours / 1000, theirs, "at most 1")


def against_inline():
    """Samples come a few at a time, as from a DAQ, so that the thread keeps up."""
    states, calls = restless(20_000), {False: [], True: []}
    for background, seconds in calls.items():
        with OnlineCFSA(background=background) as online:
            for t, state in enumerate(states):
                start = time.perf_counter()
                online.update(state)
                seconds.append(time.perf_counter() - start)
                if background and not t % 4:
                    time.sleep(0.001)
    ours, inline = np.quantile(calls[True], 0.999) * 1e6, max(calls[False]) * 1e6
    show("background's 99.9th percentile, over the longest inline", ours, inline, "at most 0.05")


def against_width():
    costs = {n: update_cost(wave(n, rows=3 * PERIOD), 3000) for n in (100, 1000, 10_000, 100_000)}
    for channels in list(costs)[1:]:
        show(
            f"{channels} channels, over a tenth",
            costs[channels],
            costs[channels // 10],
            "at most 12",
        )


def against_length():
    states, online, process = wave(100, rows=50_000), OnlineCFSA(memory_mb=50), psutil.Process()
    early = per_sample(online.update, states, 100_000)
    before = process.memory_info().rss / 1e6
    late = per_sample(online.update, states, 900_000, first=100_000)
    show("samples 100,000 to a million, over the first 100,000", late, early, "about 1")
    print(f"  resident memory: {before:.0f} MB, then {process.memory_info().rss / 1e6:.0f} MB")


def peak_memory():
    """In a process of its own, which holds no stream."""
    import resource

    online, cycle = OnlineCFSA(), wave(10_001, rows=PERIOD)
    for t in range(8000):
        online.update(cycle[t % PERIOD] + 0.05 * RANDOM.standard_normal(10_001))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"peak resident memory at 10001 channels: {peak:.0f} MB (under 400)")


if __name__ == "__main__":
    if sys.argv[1:] == ["memory"]:
        peak_memory()
    elif sys.argv[1:] == ["ticks"]:
        against_least_squares()
        against_real_time()
    else:
        against_least_squares()
        against_real_time()
        warnings.simplefilter("ignore")
        subprocess.run([sys.executable, __file__, "memory"], check=True)
        paper_size = wave(10_001)
        against_dmd(paper_size, against_copy(paper_size))
        against_holt_winters()
        against_burg()
        against_smoothing()
        against_inline()
        against_length()
        against_width()

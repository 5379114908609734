"""What a sample costs the detector, beside a tick of the estimator and beside stumpy's `stumpi`.

python tools/bench_detector.py [--channels 1 8 32 300 10001]
"""

import argparse
import time

import numpy as np
from bench_loop import note_load, verdict
from threadpoolctl import threadpool_limits

from streamcfsa import Detector, OnlineCFSA

MOST_TICKS = 2.0
PERIOD, HORIZON = 73.3, 16
# The contenders take turns of this many samples, so that a busy host slows them alike.
TURN, TURNS = 250, 8
# Long enough to fill the detector's lags, which is when it costs most.
OPENING = 8500


def stream(samples: int, channels: int) -> np.ndarray:
    phases = 2 * np.pi * np.arange(samples)[:, None] / PERIOD + np.linspace(0, 5, channels)
    noise = np.random.default_rng(0).standard_normal((samples, channels))
    return np.sin(phases) + 0.4 * np.sin(3 * phases) + 0.05 * noise


def microseconds(channels: int) -> dict[str, float]:
    opening, rest = np.split(stream(OPENING + TURN * TURNS, channels), [OPENING])
    detector, online = Detector(), OnlineCFSA()
    detector.update_many(opening)
    online.update_many(opening)
    steps = {
        "detector": detector.update,
        "tick": lambda state: (online.update(state), online.forecast(HORIZON)),
    }
    if channels == 1:
        import stumpy

        profile = stumpy.stumpi(opening[:, 0], round(PERIOD))
        profile.update(opening[-1, 0])  # compiles
        steps["stumpi"] = lambda state: profile.update(state[0])
    seconds = dict.fromkeys(steps, 0.0)
    for turn in np.split(rest, TURNS):
        for name, step in steps.items():
            began = time.perf_counter()
            for state in turn:
                step(state)
            seconds[name] += time.perf_counter() - began
    return {name: 1e6 * total / len(rest) for name, total in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--channels", type=int, nargs="+", default=[1, 8, 32, 300, 10001])
    for channels in parser.parse_args().channels:
        with threadpool_limits(1):
            cost = microseconds(channels)
        ratio = cost["detector"] / cost["tick"]
        line = (
            f"{channels:>6} channels: {cost['detector']:.0f} µs, {ratio:.2f} of a tick of "
            f"{cost['tick']:.0f} µs (at most {MOST_TICKS:g}: {verdict(ratio <= MOST_TICKS)})"
        )
        if "stumpi" in cost:
            line += f"; {cost['detector'] / cost['stumpi']:.2f} of stumpi's {cost['stumpi']:.0f} µs"
        print(line, flush=True)
    note_load()


if __name__ == "__main__":
    main()

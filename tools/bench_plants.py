"""The controller, told only the limits, beside filtered-x LMS, told all that it can use.

Prints a table of the plants in tests/control/rigs.py. Each figure is the worst of the seeds.

    python tools/bench_plants.py [--seeds 3] ["dead zone" ...]

With --paths, the plant is instead the first of the measured `primary` and `secondary` paths in an
NPZ file, under tones, a band of noise, and each array of --noises.

    python tools/bench_plants.py --paths chamber.npz [--noises noises.npz]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import sys
from pathlib import Path

import numpy as np

from streamcfsa import Controller, Limits

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.control import rigs, rooms

STEP_SIZES = (0.1, 0.03, 0.01, 0.003, 0.001)
# A step size is preferred for its decibels only if it also reaches 20 dB within this many samples.
PROMPT = 800
ROOM_STEPS, ROOM_TAPS = 16_000, 256


class FilteredX:
    """Narrowband filtered-x LMS, with a tachometer for each tone and the plant's true first path.

    See Kuo and Morgan, Active Noise Control Systems (1996), chapter 4.
    """

    def __init__(self, rig, step_size):
        self._references = np.exp(1j * rig.phases)
        lags = np.exp(-1j * np.gradient(rig.phases, axis=0))
        gains = [[self._gain(path, lags) for path in row] for row in rig.paths]
        gains = np.moveaxis(gains, (0, 1), (2, 3))
        sizes = np.linalg.norm(gains, 2, axis=(2, 3), keepdims=True)
        self._updates = step_size * (gains * self._references[..., None, None]).conj() / sizes**2
        self._weights, self._time = np.zeros((rig.phases.shape[1], rig.actuators), complex), 0

    @staticmethod
    def _gain(path, lags):
        above, below = (np.polyval(c[::-1], lags) for c in (path.b, np.append(1, path.a)))
        return lags * above / below

    def __call__(self, measured):
        self._weights -= measured @ self._updates[self._time]
        self._time += 1
        return (self._references[self._time - 1] @ self._weights).real


def measure(name, make_controller, seeds):
    results = []
    for seed in range(seeds):
        rig = rigs.RIGS[name](np.random.default_rng(seed))
        with np.errstate(all="ignore"):
            power = rigs.close_loop(rig, make_controller(rig, seed), seed=seed)
        results.append(rigs.figures(np.nan_to_num(power, nan=1e300), rig.changes))
    decibels, worst, wait = zip(*results, strict=True)
    return min(decibels), max(worst), max(wait)


def ours(rig, seed):
    controller = Controller([Limits(-rigs.LIMIT, rigs.LIMIT)] * rig.actuators, seed=seed)
    return lambda measured: controller.step(measured).input


def best_filtered_x(name, seeds):
    if rigs.RIGS[name](np.random.default_rng(0)).phases is None:
        return None
    tries = (measure(name, lambda rig, _, s=size: FilteredX(rig, s), seeds) for size in STEP_SIZES)
    return max(tries, key=lambda figures: (figures[2] <= PROMPT, figures[0]))


def broadband_filtered_x(path, wave, reference):
    """Normalised, told the path, at its best step size. With no reference, it knows the wave."""
    noise = rooms.NOISE * np.random.default_rng(2).standard_normal((2, len(wave)))
    heard = np.pad((wave if reference is None else reference) + noise[0], (ROOM_TAPS - 1, 0))
    filtered, sizes = np.convolve(heard, np.append(0, path)), np.array([*STEP_SIZES, 3e-4])
    weights, errors = np.zeros((len(sizes), ROOM_TAPS)), np.zeros((len(sizes), len(wave)))
    sent, floor = np.zeros((len(sizes), len(wave) + len(path))), 0.1 * ROOM_TAPS * filtered.var()
    for t in range(len(wave)):
        errors[:, t] = wave[t] + sent[:, t : t + len(path)] @ path[::-1]
        row = filtered[t : t + ROOM_TAPS]
        weights -= np.outer(sizes * (errors[:, t] + noise[1, t]), row) / (row @ row + floor)
        sent[:, t + len(path)] = (weights @ heard[t : t + ROOM_TAPS]).clip(-1e6, 1e6)
    return max(rooms.figures(wave, error) for error in errors)


def measured_paths(paths, noises):
    primary, path = (
        paths[key].reshape(len(paths[key]), -1)[:, 0] for key in ("primary", "secondary")
    )
    random = np.random.default_rng(0)
    sources = {"tones": rooms.tones(random, ROOM_STEPS), "band": rooms.band(random, ROOM_STEPS)}
    sources |= {name: np.resize(noises[name], ROOM_STEPS).astype(float) for name in noises}
    print("| Noise | Reference | dB | Worst | Filtered-x: dB | Worst |\n" + "|---" * 6 + "|")
    for name, source in sources.items():
        wave = rooms.through(primary, source)
        for reference in (None, source / source.std())[: 1 if name == "tones" else 2]:
            columns = None if reference is None else reference[:, None]
            error = rooms.close_loop(path, wave, 12 / np.linalg.norm(path), columns)[0]
            both = *rooms.figures(wave, error), *broadband_filtered_x(path, wave, reference)
            row = [name, "no" if reference is None else "yes", *(f"{x:.1f}" for x in both)]
            print("|", " | ".join(row), "|", flush=True)


def cells(figures):
    if figures is None or not figures[1] < 1e3:
        return ["no reference" if figures is None else "diverges", "", ""]
    decibels, worst, wait = figures
    return [f"{decibels:.0f}", f"{worst:.1f}", "never" if np.isinf(wait) else str(wait)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(rigs.RIGS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--paths", type=np.load)
    parser.add_argument("--noises", type=np.load, default={})
    options = parser.parse_args()
    if options.paths:
        sys.exit(measured_paths(options.paths, options.noises))
    print("| Plant | dB | Worst | Wait | Filtered-x: dB | Worst | Wait |\n" + "|---" * 7 + "|")
    for name in options.names:
        both = measure(name, ours, options.seeds), best_filtered_x(name, options.seeds)
        print("|", " | ".join([name, *cells(both[0]), *cells(both[1])]), "|", flush=True)

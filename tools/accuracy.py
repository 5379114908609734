"""The manual's accuracy table: the estimator's error over the best peer's in hindsight.

    python tools/accuracy.py FOLDER [NAME ...] [--cycle NAME=SAMPLES ...]

A recording is a file that the reader takes, or a folder with a (time, channels) array `samples` in
samples.npz. An error is the rms over all steps up to the horizon, with each channel in its own
standard deviation, averaged over origins in the later half. The horizons are an eighth of a cycle
and one cycle. Unless --cycle gives it, that is the estimator's period at the first origin.
"""

import argparse
import math
import statistics
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from streamcfsa import InputError, read_table
from streamcfsa.experiments.backtest import peers, stronger_peers
from streamcfsa.experiments.backtest.baselines import last_value
from streamcfsa.experiments.backtest.forecasting import half_trained
from streamcfsa.experiments.backtest.origins import Backtest, one_cycle
from streamcfsa.files.table import Table
from streamcfsa.model.arrays import Array
from streamcfsa.online.settings import Settings

LEVEL = 0.95
SHORT_SHARE = 1 / 8
# In the second mean, so that one noise-free recording cannot carry the others.
LEAST_RATIO = 0.5


class Contest(NamedTuple):
    horizon: int
    peer: str
    ratio: float
    stronger_peer: str
    stronger_ratio: float
    """Over the best of all the peers."""


class Result(NamedTuple):
    contests: list[Contest]
    coverage: float


def read(path: Path) -> Table:
    if not (path / "samples.npz").is_file():
        return read_table(path)
    with np.load(path / "samples.npz") as stored:
        samples = 1.0 * stored["samples"].reshape(len(stored["samples"]), -1)
    return Table(samples, tuple(map(str, range(samples.shape[1]))))


def measure(path: Path, cycle: float | None, origins: int) -> Result:
    with threadpool_limits(1):
        table = read(path)
        samples, (online, fed) = table.samples, half_trained(table, Settings())
        far = min(one_cycle(cycle or online.period, len(samples)), len(samples) // 4)
        starts = Backtest(samples, far, origins).origins
        spread = np.ma.masked_invalid(samples[len(samples) // 2 :]).std(axis=0).filled(0)
        if not spread.any():
            raise InputError("its later half does not vary")
        truth = np.array([samples[start : start + far] for start in starts])
        truth[..., spread == 0] = np.nan

        def error(forecasts: Sequence[Array], horizon: int) -> float:
            misses = np.array(forecasts)[:, :horizon] - truth[:, :horizon]
            squares = np.ma.masked_where(
                np.isnan(truth[:, :horizon]), abs(misses / spread.clip(1e-300)) ** 2
            )
            return float(np.sqrt(squares.mean(axis=(1, 2))).mean())

        def over_best(field: dict[str, list[Array]], horizon: int) -> tuple[str, float]:
            best, peer = min((error(each, horizon), name) for name, each in field.items())
            # Errors at the level of rounding are all alike.
            return peer, max(error(ours, horizon), 1e-12) / max(best, 1e-12)

        ours: list[Array] = []
        bounds = []
        for start in starts:
            ours.append(fed(samples[:start], far))
            bounds.append(online.forecast_interval(far, LEVEL))
        lower, upper = np.swapaxes(bounds, 0, 1).real
        covered = ((lower <= truth.real) & (truth.real <= upper))[~np.isnan(truth)]
        # These forecast step by step, so one fit serves both horizons.
        stepwise = {"last value": last_value} | peers.AUTOREGRESSIONS
        theirs = {name: [m(samples[:s], far) for s in starts] for name, m in stepwise.items()}
        stronger = {
            name: [method(samples[:start], far) for start in starts]
            for name, method in stronger_peers.STRONGER.items()
        }
        contests = []
        for horizon in max(round(far * SHORT_SHARE), 1), far:
            for name, method in peers.REPLAYS.items():
                theirs[name] = [method(samples[:start], horizon) for start in starts]
            against = (over_best(field, horizon) for field in (theirs, theirs | stronger))
            contests.append(Contest(horizon, *next(against), *next(against)))
    return Result(contests, float(covered.mean()))


def print_table(results: dict[str, Result]) -> None:
    def row(*cells: object) -> None:
        print(f"| {' | '.join(map(str, cells))} |")

    fields = "textbook peer", "peer of all"
    heads = [
        head for field in fields for head in (f"Over the best {field}: short", "One cycle", "Which")
    ]
    row("Recording", "Horizons", *heads, f"{LEVEL:.0%} interval holds")
    print("|---" * 9 + "|")
    for name, ((near, far), coverage) in results.items():
        cells = []
        for first, second in (near[1:3], far[1:3]), (near[3:], far[3:]):
            best = ", ".join(dict.fromkeys([first[0], second[0]]))
            cells += [f"{first[1]:.2f}", f"{second[1]:.2f}", best]
        row(name.replace("|", r"\|"), f"{near.horizon}, {far.horizon}", *cells, f"{coverage:.1%}")
    contests = [each for result in results.values() for each in result.contests]
    print()
    for field, ratios in zip(
        fields, np.transpose([(c.ratio, c.stronger_ratio) for c in contests]), strict=True
    ):
        overall, floored = (statistics.geometric_mean(ratios.clip(low)) for low in (0, LEAST_RATIO))
        print(
            f"Over the best {field} the geometric mean is {overall:.2f}, or {floored:.2f} with no "
            f"ratio counted below {LEAST_RATIO}. The worst is {ratios.max():.2f}."
        )


def cycle_of(text: str) -> tuple[str, float]:
    name, _, samples = text.rpartition("=")
    if not (name and 1 < float(samples) < math.inf):
        raise ValueError(text)
    return name, float(samples)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="only these recordings")
    parser.add_argument(
        "--cycle", type=cycle_of, nargs="+", action="extend", default=[], metavar="NAME=SAMPLES"
    )
    parser.add_argument("--origins", type=int, default=60)
    parser.add_argument("--jobs", type=int, help="recordings at once; one a core by default")
    options = parser.parse_args()
    present, cycles = {path.name: path for path in options.folder.glob("*")}, dict(options.cycle)
    if unknown := sorted({*options.names, *cycles} - present.keys()):
        parser.error(f"{options.folder} holds no {unknown[0]}")
    results = {}
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        jobs = {
            name: pool.submit(measure, present[name], cycles.get(name), options.origins)
            for name in options.names or sorted(present)
        }
        for name, job in jobs.items():
            try:
                results[name] = job.result()
                print(f"measured {name}", file=sys.stderr)
            except InputError as error:
                print(f"left out {name}: {error}", file=sys.stderr)
    if not results:
        parser.error(f"{options.folder} holds no recordings")
    print_table(results)


if __name__ == "__main__":
    main()

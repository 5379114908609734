"""The estimator against baselines and users' own forecasters, on one table."""

import contextlib
import importlib.util
import sys
import time
from collections.abc import Callable, Sequence

import msgspec
import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.experiments.backtest import baselines, peers, stronger_peers
from streamcfsa.experiments.backtest.forecasting import half_trained
from streamcfsa.experiments.backtest.inputs import check_length
from streamcfsa.experiments.backtest.origins import (
    Backtest,
    Fed,
    Method,
    Score,
    check_horizon,
    one_cycle,
)
from streamcfsa.experiments.wording import printable
from streamcfsa.files.table import Table
from streamcfsa.model.arrays import Array
from streamcfsa.online.settings import Settings
from streamcfsa.plants import custom


class Comparison(msgspec.Struct, frozen=True, kw_only=True):
    """What `compare --json` prints."""

    samples: int
    channels: int
    period: float | None
    origins: int
    horizons: tuple[int, ...]
    methods: tuple[Score, ...]
    notes: tuple[str, ...]


def load_forecaster(spec: str) -> Method:
    """A class with update(x) and forecast(h), or a function of (past, h)."""
    home, _, name = spec.rpartition(":")
    if not home or not name:
        raise InputError(f"--forecaster {spec!r}: write file.py:Name or module:Name")
    try:
        with contextlib.redirect_stdout(sys.stderr):
            member = custom.members(home).get(name)
            if not callable(member):
                raise InputError(f"{home} defines no class or function {name}")
            if not isinstance(member, type):
                # A view would let it reach the future through the array's base.
                return lambda past, horizon: member(past.copy(), horizon)
            if not (hasattr(member, "update") and hasattr(member, "forecast")):
                raise InputError("it needs the methods update(x) and forecast(h)")
            return Fed(member())
    except Exception as error:
        raise InputError(f"--forecaster {spec}: {custom.describe(error)}") from error


def compare_table(
    table: Table,
    settings: Settings,
    own: Sequence[tuple[str, Method]] = (),
    horizon: int | None = None,
    origins: int = 20,
    period: float | None = None,
    starting: Callable[[str], object] = lambda name: None,
    inputs: Array | None = None,
) -> Comparison:
    length, channels = table.samples.shape
    if horizon is not None and horizon > length // 2:
        raise InputError(f"--horizon can be at most {length // 2}, half of the samples")
    if period is not None and not 1 <= period <= length // 2:
        raise InputError(f"--period must be from 1 to {length // 2}, half of the samples")
    check_horizon(horizon or 1, channels)
    if inputs is not None:
        check_length(inputs, length, 0)
    starting("CFSA")
    began = time.perf_counter()
    online, fed = half_trained(table, settings, inputs)
    head_start = time.perf_counter() - began
    horizon = horizon or min(one_cycle(period or online.period, length), length // 4)
    backtest = Backtest(table.samples, horizon, min(origins, length))
    periods: dict[int, float | None] = {}

    def cfsa(past: Array, horizon: int) -> Array:
        forecast = fed(past, horizon)
        periods[len(past)] = period or online.period or next(reversed(periods.values()), None)
        return forecast

    def told(method: Callable[[Array, int, float], Array], otherwise: float) -> Method:
        return lambda past, horizon: method(past, horizon, periods[len(past)] or otherwise)

    scores = [backtest.score("CFSA", cfsa, head_start)]
    notes = [] if inputs is None else ["only CFSA is given the inputs"]
    if unknown := sum(each is None for each in periods.values()):
        notes.append(f"no period was known at {unknown} origins; --period gives the baselines one")
    methods: list[tuple[str, Method]] = [
        ("last value", baselines.last_value),
        ("seasonal naive", told(baselines.seasonal_naive, 1)),
        ("Algorithm 1", baselines.algorithm_1),
        *peers.AUTOREGRESSIONS.items(),
        *peers.REPLAYS.items(),
        *stronger_peers.STRONGER.items(),
    ]
    if importlib.util.find_spec("pydmd"):
        importlib.import_module("pydmd")  # before its clock starts
        methods.append(("PyDMD with delays", told(baselines.delay_dmd, horizon)))
    else:
        notes.append("PyDMD is left out; `pip install pydmd` adds it")
    for name, method in [*methods, *own]:
        starting(name)
        scores.append(_score_or_fail(backtest, name, method))
    return Comparison(
        samples=length,
        channels=channels,
        period=periods[backtest.origins[-1]],
        origins=len(backtest.origins),
        horizons=backtest.horizons,
        methods=tuple(scores),
        notes=tuple(notes),
    )


def _score_or_fail(backtest: Backtest, name: str, method: Method) -> Score:
    def checked(past: Array, horizon: int) -> Array:
        forecast, wanted = np.asarray(method(past, horizon)), (horizon, past.shape[1])
        forecast = forecast[:, None] if forecast.ndim == 1 and wanted[1] == 1 else forecast
        if forecast.shape != wanted:
            raise InputError(f"its forecast has shape {forecast.shape}, not {wanted}")
        if not np.isfinite(forecast).all():
            raise InputError(f"its forecast from sample {len(past)} is not finite")
        return forecast

    try:
        with contextlib.redirect_stdout(sys.stderr):
            return backtest.score(name, checked)
    except Exception as error:  # one method's failure must not cost the others' results
        return Score(name, (None,) * len(backtest.horizons), None, None, 0, custom.describe(error))


def describe(comparison: Comparison) -> str:
    header = ["", *(f"{h} ahead" for h in comparison.horizons), "overall", "balanced", "µs/sample"]
    rows = [header]
    for score in comparison.methods:
        errors = [*score.nrmse_by_horizon, score.overall, score.balanced]
        cost = "failed" if score.error else f"{float(f'{1e6 * score.seconds_per_sample:.3g}'):g}"
        cells = ["-" if error is None else f"{error:.3g}" for error in errors]
        rows.append([printable(score.name), *cells, cost])
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    ]
    title = f"Error (nrmse) from {comparison.origins} origins"
    title += f"; period {comparison.period:.6g} samples" if comparison.period else ""
    return "\n".join([title, *lines, *comparison.notes])

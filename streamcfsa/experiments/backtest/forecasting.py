"""The period, backtest and forecast of one table, in one process."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real

import msgspec
import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.experiments.backtest.baselines import last_value
from streamcfsa.experiments.backtest.inputs import check_length
from streamcfsa.experiments.backtest.origins import (
    FEWEST_SAMPLES,
    Backtest,
    Fed,
    check_horizon,
    one_cycle,
)
from streamcfsa.experiments.found import found_rows, period_text
from streamcfsa.experiments.wording import error_rows, printable
from streamcfsa.files.table import Table
from streamcfsa.model.arrays import Array
from streamcfsa.online.online_cfsa import OnlineCFSA
from streamcfsa.online.samples.inputs import checked_plan, part
from streamcfsa.online.samples.missing import held
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Mode

# The backtest has as many origins as this many forecast values allow, within these bounds.
SCORED_VALUES, FEWEST_ORIGINS, MOST_ORIGINS = 2 * 10**7, 20, 200
# A cycle that is found late, and is this much longer than the horizon tested, is tested again.
RETEST = 1.5
# The estimator takes this many values between reports of progress: a fraction of a second's work.
BLOCK_VALUES, LONGEST_BLOCK = 2**20, 2**13

Report = Callable[[int], None]
"""Takes the number of samples that the estimator has seen."""


class Findings(msgspec.Struct, frozen=True, kw_only=True):
    """What `forecast --json` prints. docs/experiments.md defines each field."""

    samples: int
    channels: int
    names: tuple[str, ...]
    dt: float | None
    assumed: str
    locked: bool
    state: str
    period: float | None
    period_seconds: float | None
    frequency_hz: float | None
    transient: int | None
    mismatch: float | None
    confidence: float
    periods: tuple[float, ...]
    modes: tuple[Mode, ...]
    experts: dict[str, float]
    nrmse: float | None
    baseline_nrmse: float | None
    horizons: tuple[int, ...]
    nrmse_by_horizon: tuple[float | None, ...]
    baseline_by_horizon: tuple[float | None, ...]
    horizon: int
    level: float
    limits: tuple[str, ...]


@dataclass(frozen=True)
class Outlook:
    table: Table
    findings: Findings
    forecast: Array
    bands: dict[float, tuple[Array, Array]]
    """The lower and the upper bounds at each level."""


class FedInBlocks(Fed):
    def __init__(self, online: OnlineCFSA, inputs: Array | None, report: Report | None) -> None:
        super().__init__(online)
        self._online, self._report = online, report
        self._inputs = None if inputs is None else held(inputs)

    def __call__(self, past: Array, horizon: int) -> Array:
        self.feed(past)
        return self._online.forecast(horizon, part(self._inputs, len(past), len(past) + horizon))

    def feed(self, past: Array) -> None:
        rows = min(max(BLOCK_VALUES // past.shape[1], 1), LONGEST_BLOCK)
        while self._seen < len(past):
            block = past[self._seen :][:rows]
            self._online.update_many(block, part(self._inputs, self._seen, self._seen + len(block)))
            self._seen += len(block)
            if self._report:
                self._report(self._seen)


def half_trained(
    table: Table, settings: Settings, inputs: Array | None = None, report: Report | None = None
) -> tuple[OnlineCFSA, Fed]:
    """An estimator that has seen everything before a backtest's first origin."""
    half = len(table.samples) // 2
    if len(table.samples) < FEWEST_SAMPLES or np.isnan(table.samples[:half]).all():
        raise InputError(
            f"too little data: give at least {FEWEST_SAMPLES} samples, with some in the first half"
        )
    online = OnlineCFSA(**msgspec.structs.asdict(settings))
    fed = FedInBlocks(online, inputs, report)
    fed.feed(table.samples[:half])
    return online, fed


def forecast_table(
    table: Table,
    settings: Settings,
    horizon: int | None,
    levels: Sequence[float],
    inputs: Array | None = None,
    report: Report | None = None,
) -> Outlook:
    length, channels = table.samples.shape
    if inputs is not None:
        horizon = max(len(inputs) - length, 1) if horizon is None else horizon
        check_length(inputs, length, horizon)
    check_horizon(1 if horizon is None else horizon, channels)
    if odd := [level for level in levels if not (isinstance(level, Real) and 0 < level < 1)]:
        raise InputError(f"--level must lie between 0 and 1, such as 0.95, not {odd[0]!r}")
    planned = checked_plan(part(inputs, length, None), horizon or 0, None)
    online, fed = half_trained(table, settings, inputs, report)
    tested = min(horizon or one_cycle(online.period, length), length // 4)
    origins = min(max(SCORED_VALUES // (tested * channels), FEWEST_ORIGINS), MOST_ORIGINS)
    backtest = Backtest(table.samples, tested, origins)
    ours, theirs = backtest.score("CFSA", fed), backtest.score("last value", last_value)
    fed.feed(table.samples)
    status = online.status
    horizon = horizon or one_cycle(status.period, length)
    if min(horizon, length // 4) > RETEST * tested:
        return forecast_table(table, settings, horizon, levels, inputs, report)
    seconds = status.period * table.dt if status.period and table.dt else None
    findings = Findings(
        samples=length,
        channels=channels,
        names=table.names,
        dt=table.dt,
        assumed=table.assumed,
        locked=online.locked,
        state=status.state,
        period=status.period,
        period_seconds=seconds,
        frequency_hz=1 / seconds if seconds else None,
        transient=status.transient,
        mismatch=status.mismatch,
        confidence=status.confidence,
        periods=status.periods,
        modes=status.modes,
        experts=status.experts,
        nrmse=ours.nrmse_by_horizon[0],
        baseline_nrmse=theirs.nrmse_by_horizon[0],
        horizons=backtest.horizons,
        nrmse_by_horizon=ours.nrmse_by_horizon,
        baseline_by_horizon=theirs.nrmse_by_horizon,
        horizon=horizon,
        level=float(levels[0]),
        limits=tuple(event.text for event in online.events if event.kind == "limited"),
    )
    blank = np.where(np.isnan(table.samples).all(axis=0), np.nan, 0)
    found = {
        float(each): online.forecast_interval(horizon, float(each), planned) for each in levels
    }
    bands = {level: (lower + blank, upper + blank) for level, (lower, upper) in found.items()}
    return Outlook(table, findings, online.forecast(horizon, planned) + blank, bands)


def verdict(findings: Findings) -> str:
    if not (findings.locked and findings.period):
        return "the cycle was lost" if findings.state == "lost" else "no cycle found"
    return period_text(findings.period, findings.period_seconds)


def describe(findings: Findings) -> str:
    rows = [] if findings.periods else [("period", verdict(findings))]
    rows += found_rows(findings.periods, findings.modes, findings.experts, findings.dt)
    if findings.locked:
        rows.append(("transient", f"{findings.transient} samples"))
        rows.append(("confidence", f"{findings.confidence:.3f}"))
    rows += error_rows(findings.horizons, findings.nrmse_by_horizon, findings.baseline_by_horizon)
    rows += [("limit", printable(text)) for text in findings.limits]
    return "\n".join(f"{label:<14} {text}" for label, text in rows)

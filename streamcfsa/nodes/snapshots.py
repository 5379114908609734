"""Thinned pictures of the stream and its forecast, for views."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from streamcfsa.online.tracking.forecaster import Forecaster
from streamcfsa.stream.messages import Block, Snapshot, Start, State

# Up to this many channels are drawn as traces in time; more, or a line's points, make a wave.
MOST_TRACES, MOST_TRACES_OF_A_LINE = 32, 16
# About what a plot can show: points across a wave, and rows of the past.
WAVE_POINTS = 257
WAVE_ROWS = 160
TRACE_ROWS = 600
SHOWN_CYCLES = 3
# The next state to arrive is one of these, unless more than two in a row are lost.
WAVE_STEPS = [1, 2, 3]
# The span of a cycle to assume while the period is unknown or very short.
SHORTEST_SPAN = 32
# Views may ask for this many further channels of a wave. Their forecast is made for all channels,
# so it has as many steps as fit in this many values.
MOST_PICKED, PICKED_VALUES = 8, 2**18


def has_traces(start: Start) -> bool:
    return start.channels <= (MOST_TRACES_OF_A_LINE if start.length else MOST_TRACES)


class Snapshots:
    def __init__(self, start: Start) -> None:
        self._start = start
        self._narrow = has_traces(start)
        count = min(start.channels, WAVE_POINTS)
        self._spread = np.linspace(0, start.channels - 1, count).round().astype(np.int64)
        self._channels, self._picked = self._spread, list[int]()
        self._probes = np.array(start.probes, dtype=np.int64)
        self._taken, self._newest = np.append(self._channels, self._probes), -1
        self._length = TRACE_ROWS if self._narrow else WAVE_ROWS
        self._rows: deque[tuple[int, np.ndarray, tuple[float, ...], np.ndarray]] = deque(
            maxlen=self._length
        )
        self._no_input = (math.nan,) * len(start.actuators)
        self._no_target = np.full(len(start.probes), np.nan)
        # However short the run, its last snapshot shows its end, even if a state or two is lost.
        self._final = start.steps - 4 if start.steps else math.inf
        self._ahead: tuple[np.ndarray, ...] | None = None
        self._requested = True

    def request(self, picked: Iterable[int]) -> None:
        """Ask for a snapshot with these channels in it. A new one's past is missing."""
        self._requested = True
        picked = sorted(each for each in picked if each < self._start.channels)[:MOST_PICKED]
        if picked == self._picked:
            return
        channels = np.union1d(self._spread, picked).astype(np.int64)
        taken = np.append(channels, self._probes)
        places = {channel: place for place, channel in enumerate(self._taken.tolist())}
        columns = [places.get(channel, -1) for channel in taken.tolist()]
        for at, (seq, row, applied, target) in enumerate(list(self._rows)):
            self._rows[at] = seq, np.append(row, np.nan)[columns], applied, target
        self._channels, self._picked, self._taken, self._ahead = channels, picked, taken, None

    def add(
        self, state: State, forecaster: Forecaster, wanted: bool, target: np.ndarray | None = None
    ) -> Snapshot | None:
        """On request, forecast now and return the snapshot with the next state, the first truth.

        The past is kept even while nobody looks, so that a view which joins late has it.
        """
        stride = self._span_and_stride(forecaster)[1]
        if self._rows and state.seq - self._newest > stride:
            self._keep_gap(self._newest + 1, state.seq - 1)
            self._keep(state, target)
        elif self._ahead or not self._rows or state.seq >= self._rows[-1][0] + stride:
            self._keep(state, target)
        self._newest = state.seq
        if self._ahead:
            ahead, self._ahead = self._ahead, None
            if self._narrow:
                return self._snapshot(*ahead)
            # A wave is drawn against the forecast of that very sample, even after a gap.
            if state.seq in ahead[0]:
                due = ahead[0] >= state.seq if self._picked else ahead[0] == state.seq
                return self._snapshot(*(part[due] for part in ahead))
            self._requested = True
        if wanted and (self._requested or state.seq >= self._final):
            self._requested = False
            self._ahead = self._look_ahead(state.seq, forecaster)
        return None

    def pass_over(self, block: Block, forecaster: Forecaster) -> Snapshot | None:
        """For states that get no forecast. The first may be a snapshot's truth."""
        snapshot = self.add(block.state(0), forecaster, wanted=False)
        stride = self._span_and_stride(forecaster)[1]
        for row in range(stride, len(block.values), stride)[-self._length :]:
            self._keep(block.state(row), None)
        self._newest = block.seq + len(block.values) - 1
        return snapshot

    def at_the_end(self, forecaster: Forecaster) -> Snapshot | None:
        """For a run whose end was not known ahead. A wave would need the state after it."""
        if not (self._narrow and self._rows):
            return None
        return self._snapshot(*self._look_ahead(forecaster.samples - 1, forecaster))

    def _span_and_stride(self, forecaster: Forecaster) -> tuple[int, int]:
        period = forecaster.fit and forecaster.fit.status.period
        span = max(SHORTEST_SPAN, math.ceil(period or 0))
        return span, math.ceil(SHOWN_CYCLES * span / self._length)

    def _keep(self, state: State, target: np.ndarray | None) -> None:
        applied = state.applied or self._no_input
        target = self._no_target if target is None else target
        self._rows.append((state.seq, state.values.take(self._taken).real, applied, target))

    def _keep_gap(self, first: int, last: int) -> None:
        """So that no line bridges it."""
        missing = np.full(len(self._taken), np.nan), self._no_input, self._no_target
        self._rows.extend((seq, *missing) for seq in sorted({first, last}))

    def _look_ahead(self, seq: int, forecaster: Forecaster) -> tuple[np.ndarray, ...]:
        span, stride = self._span_and_stride(forecaster)
        steps = list(range(1, span + 2, stride)) if self._narrow else WAVE_STEPS
        if self._picked and not self._narrow:
            count = min(PICKED_VALUES // self._start.channels, WAVE_ROWS // SHOWN_CYCLES)
            steps = sorted({*steps, *np.linspace(1, span + 1, count).astype(int).tolist()})
        curves = (forecaster.predict(steps), *forecaster.interval(steps, 0.95))
        return seq + np.array(steps), *(curve[:, self._channels].real for curve in curves)

    def _snapshot(self, *ahead: np.ndarray) -> Snapshot:
        samples, rows, applied, setpoints = (
            np.array(column) for column in zip(*self._rows, strict=True)
        )
        measured, probes = np.hsplit(rows, [len(self._channels)])
        targets, forecast, lower, upper = ahead
        return Snapshot(
            self._start.run,
            *(self._channels, samples, measured),
            *(targets, forecast, lower, upper),
            *(applied, probes, setpoints if np.isfinite(setpoints).any() else None),
        )

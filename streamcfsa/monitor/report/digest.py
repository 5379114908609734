"""What a report draws, gathered from a recording of any length in bounded memory."""

import math
from contextlib import suppress

import msgspec
import numpy as np
from msgspec.structs import replace

from streamcfsa.control.model import ControlModel, Dynamics
from streamcfsa.control.sample import target_rows
from streamcfsa.control.target import Target
from streamcfsa.errors import InputError
from streamcfsa.experiments.summary import Tally
from streamcfsa.files.recording import FORECAST_COLUMNS, Recording, condense
from streamcfsa.model.arrays import Array
from streamcfsa.monitor.live import is_drawable
from streamcfsa.monitor.report.ending import as_it_ended
from streamcfsa.online.status import Status
from streamcfsa.stream.messages import (
    Block,
    Control,
    Error,
    Event,
    Forecast,
    Health,
    Input,
    Message,
    Model,
    Snapshot,
    Start,
    State,
    Stop,
    Truth,
)

# About a figure's width in pixels, and the most rows that the analyses of the last cycles need.
MOST_BINS, MOST_ROWS = 500, 6000
# Up to this many cycles are told apart in one picture; of a longer run, only the last are kept.
MOST_CYCLES, LAST_CYCLES = 30, 8
# With no cycle, this share of the run stands in for one; no span is shorter than the least.
UNLOCKED_SHARE, LEAST_SPAN = 1 / 20, 16
MOST_RESPONSES = 3
# A spectrum is taken of this many rows at least, to part close lines, and at most, to bound memory.
SPECTRUM_ROWS = 4096, 65536


class Bins:
    """The least, greatest and rms value of each column, over equal stretches of the run."""

    def __init__(self, samples: int, stretch: int, columns: int) -> None:
        self._samples, self.stretch = samples, stretch
        count = max(samples // stretch, 1)  # the last takes what is left over
        self.times = np.minimum((np.arange(count) + 0.5) * stretch - 0.5, samples - 1)
        self.low, self.high = np.full((2, count, columns), np.nan)
        self._squares, self._counts = np.zeros((2, count, columns))

    def add(self, seq: int, values: Array) -> None:
        if seq < self._samples:
            index = min(seq // self.stretch, len(self.times) - 1)
            np.fmin(self.low[index], values, out=self.low[index])
            np.fmax(self.high[index], values, out=self.high[index])
            known = np.isfinite(values)
            self._squares[index] += np.where(known, values, 0) ** 2
            self._counts[index] += known

    def add_block(self, first: int, rows: Array) -> None:
        rows = rows[: max(self._samples - first, 0)]
        places = np.minimum((first + np.arange(len(rows))) // self.stretch, len(self.times) - 1)
        bins, starts = np.unique(places, return_index=True)
        known = np.isfinite(rows)
        self.low[bins] = np.fmin(self.low[bins], np.fmin.reduceat(rows, starts))
        self.high[bins] = np.fmax(self.high[bins], np.fmax.reduceat(rows, starts))
        self._squares[bins] += np.add.reduceat(np.where(known, rows, 0) ** 2, starts)
        self._counts[bins] += np.add.reduceat(known, starts, dtype=float)

    def rms(self) -> Array:
        rms: Array = np.sqrt(self._squares / np.where(self._counts, self._counts, np.nan))
        return rms


class Rows:
    """The values at the given samples; NaN where the recording has none."""

    def __init__(self, samples: range, columns: int) -> None:
        self.samples = samples
        self.times = np.array(samples)
        self.values = np.full((len(samples), columns), np.nan)

    def add(self, seq: int, values: Array) -> None:
        if seq in self.samples:
            self.values[self.samples.index(seq)] = values

    def add_block(self, first: int, rows: Array) -> None:
        within = slice(*np.searchsorted(self.times, (first, first + len(rows))))
        self.values[within] = rows[self.times[within] - first]

    def last(self, samples: float) -> tuple[Array, Array]:
        count = math.ceil(samples / self.samples.step)
        return self.times[-count:], self.values[-count:]


class Digest:
    """Wide states are kept as the means of blocks of channels, like their recorded forecasts."""

    def __init__(self, recording: Recording) -> None:
        self.recording, self.start = recording, recording.start
        self.snapshot: Snapshot | None = None
        self.refits: list[int] = []
        self.shares: dict[int, tuple[int, dict[str, float]]] = {}
        """For each stretch of the run, its last model's sample and the experts' shares in it."""
        self.dynamics: list[Dynamics] = []
        """The plant as it was known before each of its newest changes, and at the end."""
        self._on_trial = False
        self.has_truth = self.is_complex = self.has_target = False
        self._target = Target(len(self.start.probes))
        self._survey()
        self._make_room()
        kinds = State, Block, Forecast, Error, Truth, Input, Model, Control, Snapshot
        for message in recording.messages(*kinds):
            try:
                self._take(message)
            except (ValueError, IndexError):
                kind = type(message).__name__.lower()
                raise InputError(f"{recording.path}: a {kind} does not fit its run") from None

    def _survey(self) -> None:
        tally, first, last = Tally(), None, 0
        for message in self.recording.messages(Start, Event, Health, Stop, State, Block):
            tally(message)
            if isinstance(message, State | Block):
                first = message.seq if first is None else first
                last = message.seq + (len(message.values) - 1 if isinstance(message, Block) else 0)
        if first is None:
            raise InputError(f"{self.recording.path} holds no states, so there is nothing to show")
        summary = as_it_ended(tally, self.recording.path)
        self.first, self.end = first, max(first, last) + 1
        self.summary = replace(summary, samples=max(summary.samples, self.end))
        self.is_whole = isinstance(tally.nodes.get("plant"), Stop)
        self.period = summary.period if summary.locked else None
        cycles = [period for period in summary.periods if 1 < period <= self.end]
        recorded = (self.end - first) * UNLOCKED_SHARE
        self.span = max(max(cycles, default=recorded), LEAST_SPAN * self.recording.every)

    def _make_room(self) -> None:
        start, every, end = self.start, self.recording.every, self.end
        columns = min(start.channels, FORECAST_COLUMNS)
        is_short = end - self.first <= MOST_CYCLES * self.span
        kept = end - self.first if is_short else min(round(LAST_CYCLES * self.span), end)
        stride = every * math.ceil(kept / every / MOST_ROWS)
        times = range(end - 1, end - 1 - kept, -stride)[::-1]
        # A thinned recording holds the truth only of the horizons that its thinning divides.
        self.horizon = max(start.horizons, key=lambda h: (h % every == 0, h))
        lag = self.horizon % every
        self.measured, self.points = Rows(times, columns), Rows(times, columns)
        self.forecast = Rows(range(times.start + lag, times.stop + lag, stride), columns)
        rows = int(np.clip(LAST_CYCLES * self.span / every, *SPECTRUM_ROWS))
        self.unstrided = Rows(range(end - 1, self.first - 1, -every)[:rows][::-1], columns)
        """The end of `points`, with every recorded sample."""
        self._points = np.linspace(0, start.channels - 1, columns).round().astype(int)
        stretch = every * math.ceil(end / every / MOST_BINS)
        self.errors = Bins(end, stretch, 2 * len(start.horizons))
        # Over whole cycles, the range of a cycle does not flicker with its phase.
        if self.period and end > MOST_CYCLES * self.period:
            stretch = max(stretch, math.ceil(self.period))
        self.states = Bins(end, stretch, columns)
        self.inputs = Bins(end, stretch, len(start.actuators))
        self.misses = Bins(end, stretch, 2 * len(start.probes))
        self.levels = Bins(end, self.errors.stretch, 2 * len(start.probes))
        """The probes and their targets, in stretches that do not go by the cycle."""
        self.moves = Bins(end, self.errors.stretch, len(start.actuators))
        """The inputs, likewise."""
        self.last_inputs = Rows(times, len(start.actuators))
        self.last_probes = Rows(times, 2 * len(start.probes))
        """With control, then without."""
        heard = range(max(end - min((end - self.first) // 4, SPECTRUM_ROWS[1]), 0), end)
        self.heard = Rows(heard if every == 1 else range(0), 2 * len(start.probes))
        """The same, less the reference, for the last quarter of a recording that is not thinned."""

    def _take(self, message: Message) -> None:
        if isinstance(message, Snapshot):
            self.snapshot = message if is_drawable(message, self.start) else self.snapshot
        elif isinstance(message, State):
            self._take_state(message)
        elif isinstance(message, Block):
            self._take_block(message)
        elif isinstance(message, Forecast):
            values = message.values[self.start.horizons.index(self.horizon)].real
            self.forecast.add(message.seq + self.horizon, values)
        elif isinstance(message, Error):
            self.errors.add(message.seq, np.array(message.forecast + message.baseline, float))
        elif isinstance(message, Model):
            self.refits.append(message.seq)
            self._take_shares(message)
        elif isinstance(message, Control):
            # Another release's models are private to it.
            with suppress(InputError):
                self._take_control(ControlModel.unpack(message.model, *self.start.loop_shape))
        elif isinstance(message, Truth):
            self.has_truth = True
            both, target = message.probes + message.uncontrolled, message.reference
            self._take_probes(message.seq, np.array(both, float), np.array(target, float))
            self._take_inputs(message.seq, np.array(message.applied, float))
        elif isinstance(message, Input) and not self.has_truth:
            self._take_inputs(message.seq, np.array(message.values))

    def _take_block(self, block: Block) -> None:
        values = block.values.real.astype(float).reshape(len(block.values), self.start.channels)
        means, points = condense(values), values[:, self._points]
        self.states.add_block(block.seq, means)
        self.measured.add_block(block.seq, means)
        self.points.add_block(block.seq, points)
        self.unstrided.add_block(block.seq, points)

    def _take_state(self, state: State) -> None:
        self.is_complex |= np.iscomplexobj(state.values)
        values = state.values.real.astype(float).reshape(self.start.channels)
        values[np.isinf(values)] = np.nan
        blocks = condense(values[None])[0]
        self.states.add(state.seq, blocks)
        self.measured.add(state.seq, blocks)
        self.points.add(state.seq, values[self._points])
        self.unstrided.add(state.seq, values[self._points])
        # A real plant has no truth and no uncontrolled twin: only what its probes measured.
        self.has_target |= state.target is not None
        if (probes := list(self.start.probes)) and not self.has_truth:
            target = self.start.control.target(state.seq, len(probes))[0]
            # The nodes have counted a target that does not fit, and passed over it.
            with suppress(InputError):
                if state.target is not None:
                    self._target.aim(target_rows(state.target, len(probes)), state.seq)
            both = np.append(values[probes], np.full(len(probes), np.nan))
            self._take_probes(state.seq, both, target + self._target.at(state.seq))

    def _take_shares(self, model: Model) -> None:
        """Of a model, only the status is the same in every release."""
        with suppress(msgspec.ValidationError):
            if shares := msgspec.convert(model.meta.get("status"), Status).experts:
                self.shares[min(model.seq, self.end - 1) // self.errors.stretch] = model.seq, shares

    def _take_control(self, model: ControlModel) -> None:
        kinds = {event.kind for event in model.events}
        self._on_trial = ("relearning" in kinds or self._on_trial) and kinds <= {"relearning"}
        if model.dynamics and not self._on_trial:
            earlier = self.dynamics if "relearned" in kinds else self.dynamics[:-1]
            self.dynamics = [*earlier, model.dynamics][-MOST_RESPONSES:]

    def _take_probes(self, seq: int, both: Array, target: Array) -> None:
        self.levels.add(seq, np.append(both[: len(target)], target))
        self.misses.add(seq, both - np.tile(target, 2))
        self.heard.add(seq, both - np.tile(target, 2))
        self.last_probes.add(seq, both)

    def _take_inputs(self, seq: int, inputs: Array) -> None:
        self.inputs.add(seq, inputs)
        self.moves.add(seq, inputs)
        self.last_inputs.add(seq, inputs)

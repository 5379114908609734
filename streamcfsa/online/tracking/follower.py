"""One model, kept in step with the stream."""

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.channels.coordinates import Reduced
from streamcfsa.online.fit import Model, gaussian_width
from streamcfsa.online.samples.history import History
from streamcfsa.online.samples.missing import ROUNDING, present_rows
from streamcfsa.online.samples.recent import LATELY, ROOM, Recent, hold_last
from streamcfsa.online.samples.trail import Trail
from streamcfsa.online.tracking.blending import blend, blending_room
from streamcfsa.online.tracking.intervals import IntervalTracker

# The experts' forecasts of up to this many values in all share one buffer.
BUFFERED_VALUES = 2**16


class Follower:
    def __init__(self, model: Model) -> None:
        self.model, self.done = model, model.trail.stop
        used = model.weights.any(axis=(0, 1))
        experts = [expert for expert, is_used in zip(model.experts, used, strict=True) if is_used]
        self._weights = np.ascontiguousarray(model.weights[..., used].transpose(1, 2, 0))
        self._reach = max([LATELY * model.is_young] + [expert.reach for expert in experts])
        # The recent samples always end at one that is present.
        present = np.flatnonzero(present_rows(model.trail.rows))
        end = int(present[-1]) + 1 if len(present) else len(model.trail.rows)
        self._recent = Recent(Trail(model.trail.rows[:end], model.trail.start + end), self._reach)
        self._trackers = [expert.tracker() for expert in experts]
        # Up to the horizon before its first weight, an expert need not be asked.
        self._idle = np.append(0, model.horizons)[self._weights.any(axis=0).argmax(axis=1)].tolist()
        self._intervals = IntervalTracker(model.intervals)
        self._buffer, self._room = np.empty(BUFFERED_VALUES), blending_room(len(experts))
        for place, tracker in enumerate(self._trackers):
            tracker.spare(~self._weights[:, place].any(axis=1))
            tracker.push(self._recent)

    def catch_up(self, history: History) -> None:
        now, frame, recent = history.samples, self.model.coordinates, self._recent
        if not self._reach:
            recent.forget(now)
            self.done = now
        # A wide stream goes row by row, so that rounding does not depend on how many come at once.
        most = 1 if isinstance(frame, Reduced) else ROOM
        while self.done < now and (start := history.next_present(self.done)) < now:
            if start - recent.stop > self._reach:
                recent.forget(start)
            while gap := min(start - recent.stop, ROOM):
                self._push(np.full((gap, frame.rank), np.nan))
            self._push(frame.encode(history.present_run(start, most)))
            self.done = recent.stop
        self.done = now

    def predict(self, history: History, steps: Array) -> Array:
        frame, values = self.model.coordinates, self._coordinates(self._from_recent(steps))
        if isinstance(frame, Reduced) and frame.remembers:
            return frame.decode_after(history.latest(), values, steps)
        return frame.decode(values)

    def half_widths(self, steps: Array, level: float) -> Array:
        frame, widths = self.model.coordinates, self._deviations(self._from_recent(steps))
        if isinstance(frame, Reduced):
            return gaussian_width(level) * frame.deviation(widths, steps)
        widths *= self._intervals.factors(level)
        widths *= frame.scale
        return widths

    def _push(self, rows: Array) -> None:
        self._recent.push(rows)
        for tracker in self._trackers:
            tracker.push(self._recent)

    def _from_recent(self, steps: Array) -> Array:
        """Counted from the newest sample that is present."""
        unseen = self.done - self._recent.stop
        return steps + unseen if unseen else steps

    def _deviations(self, steps: Array) -> Array:
        deviations = np.empty((len(steps), len(self._recent.series)))
        self._intervals.deviations_into(deviations, steps)
        return deviations

    def _coordinates(self, steps: Array) -> Array:
        recent, model, trackers = self._recent, self.model, self._trackers
        values = np.empty((len(steps), len(recent.series)))
        size = len(trackers) * values.size
        buffer = self._buffer[:size] if size <= BUFFERED_VALUES else np.empty(size)
        forecasts = buffer.reshape(len(trackers), -1, len(steps))
        farthest = steps.item(-1)
        for place, tracker in enumerate(trackers):
            if farthest > self._idle[place]:
                tracker.predict_into(forecasts[place], recent, steps)
        blend(
            forecasts, model.horizons, self._weights, model.bounds, recent.series, recent.end,
            steps, self._room, values,
        )  # fmt: skip
        return self._cautious(values, steps) if model.is_young else values

    def _cautious(self, values: Array, steps: Array) -> Array:
        """Each move from the last value, times Wiener's factor for the error beyond the noise."""
        last = np.empty((values.shape[1], 1))
        hold_last(self._recent.series, self._recent.end, last)
        moves = values - last.T
        doubt = np.maximum(self._deviations(steps) ** 2 - self.model.intervals.variances[0], 0)
        return np.asarray(values - moves * doubt / (doubt + moves**2 + ROUNDING**2))

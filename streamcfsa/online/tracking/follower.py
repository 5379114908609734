"""One model, kept in step with the stream."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.channels.coordinates import Reduced, Scaled
from streamcfsa.online.experts.expert import Tracker
from streamcfsa.online.fit import Model, gaussian_width
from streamcfsa.online.samples.history import History
from streamcfsa.online.samples.missing import ROUNDING, present_rows
from streamcfsa.online.samples.recent import LATELY, ROOM, Recent, hold_last
from streamcfsa.online.samples.trail import Trail
from streamcfsa.online.tracking.blending import blend, blending_room
from streamcfsa.online.tracking.intervals import IntervalTracker

# The experts' forecasts of up to this many values in all share one buffer, cut so many ways.
BUFFERED_VALUES, KEPT_VIEWS = 2**16, 16

View = tuple[Array, list[tuple[Tracker, float, Array]]]
"""Room for all the experts' forecasts; and each one's tracker, idle horizon and part of it."""


class Follower:
    def __init__(self, model: Model) -> None:
        self.model, self.done = model, model.trail.stop
        used = np.asarray(model.weights.any(axis=(0, 1)))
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
        self._listeners = [t for t in self._trackers if type(t).push is not Tracker.push]
        frame = model.coordinates
        self._reduced = frame if isinstance(frame, Reduced) else None
        # The kernels scale a narrow stream on its way in, and on its way out unless more is to do.
        plain = np.array([np.zeros(frame.rank), np.ones(frame.rank)])
        scaling = np.array([frame.offset, frame.scale]) if isinstance(frame, Scaled) else plain
        (self._offset, self._scale), self._units = scaling, plain if model.is_young else scaling
        self._intervals = IntervalTracker(model.intervals, self._scale)
        self._views: dict[int, View] = {}
        self._buffer, self._room = np.empty(BUFFERED_VALUES), blending_room(len(experts))
        for place, tracker in enumerate(self._trackers):
            tracker.spare(~np.asarray(self._weights[:, place].any(axis=1)))
            tracker.push(self._recent)

    def __getstate__(self) -> dict[str, object]:
        # Copies of the views would no longer share the buffer.
        return vars(self) | {"_views": {}}

    def catch_up(self, history: History) -> None:
        now, recent = history.samples, self._recent
        if not self._reach:
            recent.forget(now)
            self.done = now
        while self.done < now and (start := history.next_present(self.done)) < now:
            if start - recent.stop > self._reach:
                recent.forget(start)
            while start > recent.stop:
                self._push(np.full((min(start - recent.stop, ROOM), len(recent.series)), np.nan))
            rows = history.present_run(start, ROOM)
            self._push(self._reduced.encode(rows) if self._reduced else rows)
            self.done = recent.stop
        self.done = now

    def predict(self, history: History, steps: Array) -> Array:
        values = self._blended(self._from_recent(steps))
        if not (self._reduced or self.model.is_young):
            return values
        with np.errstate(all="ignore"):
            if self.model.is_young:
                values = self._cautious(values, self._from_recent(steps))
            if self._reduced and self._reduced.remembers:
                return self._reduced.decode_after(history.latest(), values, steps)
            return self.model.coordinates.decode(values)

    def half_widths(self, steps: Array, level: float) -> Array:
        if self._reduced:
            deviations = self._intervals.widths(self._from_recent(steps), None)
            return gaussian_width(level) * self._reduced.deviation(deviations, steps)
        return self._intervals.widths(self._from_recent(steps), level)

    def _push(self, rows: Array) -> None:
        self._recent.push(rows, self._offset, self._scale)
        for tracker in self._listeners:
            tracker.push(self._recent)

    def _from_recent(self, steps: Array) -> Array:
        """Counted from the newest sample that is present."""
        unseen = self.done - self._recent.stop
        return steps + unseen if unseen else steps

    def _blended(self, steps: Array) -> Array:
        recent, model = self._recent, self.model
        forecasts, parts = self._views.get(len(steps)) or self._view(len(steps))
        farthest = steps.item(-1)
        for tracker, idle, part in parts:
            if farthest > idle:
                tracker.predict_into(part, recent, steps)
        values = np.empty((len(steps), len(recent.series)))
        blend(
            forecasts, model.horizons, self._weights, model.bounds, recent.series, recent.end,
            steps, self._units, self._room, values,
        )  # fmt: skip
        return values

    def _view(self, count: int) -> View:
        shape = len(self._trackers), len(self._recent.series), count
        is_small = (size := math.prod(shape)) <= BUFFERED_VALUES
        forecasts = self._buffer[:size].reshape(shape) if is_small else np.empty(shape)
        view = forecasts, list(zip(self._trackers, self._idle, forecasts, strict=True))
        if is_small and len(self._views) < KEPT_VIEWS:
            self._views[count] = view
        return view

    def _cautious(self, values: Array, steps: Array) -> Array:
        """Each move from the last value, times Wiener's factor for the error beyond the noise."""
        last = np.empty((values.shape[1], 1))
        hold_last(self._recent.series, self._recent.end, last)
        moves, variances = values - last.T, self._intervals.widths(steps, None) ** 2
        doubt = np.maximum(variances - self.model.intervals.variances[0], 0)
        return np.asarray(values - moves * doubt / (doubt + moves**2 + ROUNDING**2))

"""One model, kept in step with the stream."""

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.channels.coordinates import Reduced, Scaled
from streamcfsa.online.experts.cycles import Cycles
from streamcfsa.online.fit import HINDSIGHT, Model, gaussian_width
from streamcfsa.online.samples.history import History
from streamcfsa.online.samples.missing import ROUNDING, present_rows
from streamcfsa.online.samples.outliers import far_limits
from streamcfsa.online.samples.recent import LATELY, ROOM, Recent, hold_last
from streamcfsa.online.samples.trail import Trail
from streamcfsa.online.tracking.blending import Blend
from streamcfsa.online.tracking.intervals import IntervalTracker
from streamcfsa.online.tracking.weights import MovingWeights

NEXT = np.ones(1, np.int64)


class Follower:
    def __init__(self, model: Model) -> None:
        self.model, self.done = model, model.trail.stop
        used = np.flatnonzero(model.weights.any(axis=(0, 1))).tolist()
        self._trackers = trackers = {place: model.experts[place].tracker() for place in used}
        weights = np.ascontiguousarray(model.weights[..., used].transpose(1, 2, 0))
        self._calm = Blend(model, list(trackers.values()), weights)
        # Cycles without weight are there to describe the stream.
        able = [e for p, e in enumerate(model.experts) if p in used or not isinstance(e, Cycles)]
        moves = len(able) > 1 and not model.is_young
        self._weights = MovingWeights(model, self._calm, trackers) if moves else None
        self._reach = (
            max([LATELY * (model.is_young or moves)] + [e.reach for e in able]) + HINDSIGHT * moves
        )
        self._input_reach = max([0] + [e.reach + HINDSIGHT for e in able if e.uses_inputs])
        # The recent samples always end at one that is present.
        present = np.flatnonzero(present_rows(model.trail.rows))
        end = int(present[-1]) + 1 if len(present) else len(model.trail.rows)
        self._recent = Recent(Trail(model.trail.rows[:end], model.trail.start + end), self._reach)
        self._listeners = [tracker for tracker in trackers.values() if tracker.listens]
        frame = model.coordinates
        self._reduced = frame if isinstance(frame, Reduced) else None
        self._is_periodic = len(able) == 1 and isinstance(able[0], Cycles)
        # The kernels scale a narrow stream on its way in, and on its way out unless more is to do.
        plain = np.array([np.zeros(frame.rank), np.ones(frame.rank)])
        self._scaling = (
            np.array([frame.offset, frame.scale]) if isinstance(frame, Scaled) else plain
        )
        self._units = plain if model.is_young else self._scaling
        self._far, self._was_far = far_limits(model.bounds), False
        self._limits = None if model.limits is None else model.limits.copy()
        self._intervals = IntervalTracker(model.intervals, self._scaling[1])
        for place, tracker in enumerate(trackers.values()):
            tracker.spare(~np.asarray(weights[:, place].any(axis=1)))
            tracker.push(self._recent)

    def catch_up(self, history: History) -> None:
        now, recent = history.samples, self._recent
        if not self._reach and self._limits is None:
            recent.forget(now)
            self.done = now
        while self.done < now and (start := history.next_present(self.done)) < now:
            if start > recent.stop:
                self._skip_to(start)
            rows = history.present_run(start, ROOM)
            if self._limits is not None:
                # A limit that has been passed is none.
                self._limits[0, (rows < self._limits[0]).any(axis=0)] = np.nan
                self._limits[1, (rows > self._limits[1]).any(axis=0)] = np.nan
            self._take(self._reduced.encode(rows) if self._reduced else rows, history)
            self.done = recent.stop
        self.done = now

    def predict(self, history: History, steps: Array, planned: Array | None = None) -> Array:
        """`planned` are the inputs of the coming samples."""
        recent, ahead = self._recent, self._from_recent(steps)
        if self._input_reach:
            recent.inputs = history.inputs_from(recent.stop - self._input_reach, planned)
        blend = self._weights.blend_at(recent) if self._weights else self._calm
        values = blend.predict(recent, ahead, self._units)
        if self._reduced or self.model.is_young:
            with np.errstate(all="ignore"):
                values = self._decoded(history, values, steps)
        if self._limits is not None:
            self.keep_within_limits(values)
        return values

    def half_widths(self, steps: Array, level: float) -> Array:
        ahead, origin = self._from_recent(steps), self._recent.stop
        if self._reduced:
            deviations = self._intervals.widths(origin, ahead, None)
            return gaussian_width(level) * self._reduced.deviation(deviations, steps)
        return self._intervals.widths(origin, ahead, level)

    def keep_within_limits(self, rows: Array) -> None:
        """Change the values that pass a floor or a ceiling."""
        if self._limits is not None:
            np.fmin(np.fmax(rows, self._limits[0], rows), self._limits[1], rows)

    def _skip_to(self, start: int) -> None:
        recent = self._recent
        if start - recent.stop > self._reach:
            recent.forget(start)
        while start > recent.stop:
            self._push(np.full((min(start - recent.stop, ROOM), len(recent.series)), np.nan))

    def _take(self, rows: Array, history: History) -> None:
        """A far value is a glitch, and is replaced by its forecast, unless the last was far too."""
        if not self._was_far and self._recent.push(rows, self._scaling, self._far):
            for tracker in self._listeners:
                tracker.push(self._recent)
            return
        (offset, scale), (low, high) = self._scaling, self._far
        with np.errstate(all="ignore"):
            far = ((rows - offset) / scale < low) | ((rows - offset) / scale > high)
        is_far, first = np.append(self._was_far, far.any(axis=1)), 0
        for row in np.flatnonzero(is_far[1:] > is_far[:-1]).tolist():
            self._push(rows[first:row])
            if self._input_reach:
                self._recent.inputs = history.inputs_from(self._recent.stop - self._input_reach)
            expected = self._calm.predict(self._recent, NEXT, self._scaling)
            self._push(np.where(far[row], expected, rows[row]))
            first = row + 1
        self._push(rows[first:])
        self._was_far = bool(is_far[-1])

    def _push(self, rows: Array) -> None:
        self._recent.push(rows, self._scaling)
        for tracker in self._listeners:
            tracker.push(self._recent)

    def _from_recent(self, steps: Array) -> Array:
        """Counted from the newest sample that is present."""
        unseen = self.done - self._recent.stop
        return steps + unseen if unseen else steps

    def _decoded(self, history: History, values: Array, steps: Array) -> Array:
        if self.model.is_young:
            values = self._cautious(values, self._from_recent(steps))
        if self._reduced and (self._reduced.remembers or not self._is_periodic):
            before, latest = history.take(self._recent.stop - 2, self._recent.stop)
            return self._reduced.decode_after(before, latest, values, self._from_recent(steps))
        return self.model.coordinates.decode(values)

    def _cautious(self, values: Array, steps: Array) -> Array:
        """Each move from the last value, times Wiener's factor for the error beyond the noise."""
        last = np.empty((values.shape[1], 1))
        hold_last(self._recent.series, self._recent.end, last)
        moves, variances = values - last.T, self._intervals.variances_at(steps)
        doubt = np.maximum(variances - self.model.intervals.variances[0], 0)
        return np.asarray(values - moves * doubt / (doubt + moves**2 + ROUNDING**2))

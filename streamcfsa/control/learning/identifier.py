"""Gathers the evidence about the plant, stretch by stretch."""

import numpy as np

from streamcfsa.control.arx import Arx
from streamcfsa.control.learning.identification import WOBBLE, Identification, Identified
from streamcfsa.control.learning.lines import fit_lines
from streamcfsa.control.learning.periodogram import new_rates
from streamcfsa.control.learning.record import Record
from streamcfsa.control.learning.regression import Evidence, Orders
from streamcfsa.control.learning.tracking import LineTracker
from streamcfsa.control.spectrum import MOST_LINES, Lines

# A stretch ends at this length, or once it has so many rows and the lines have drifted within it.
LONGEST_STRETCH, FEWEST_ROWS = 1536, 200
# A tone that control leaves matters once its square is this many times the noise.
HIDDEN = 4.0


class Identifier:
    """Nothing is forgotten with time: a steady loop would bring no new evidence in its place."""

    def __init__(self, record: Record, orders: Orders, start: Arx | None) -> None:
        self._record, self._orders, self._start = record, orders, start
        self._past: Evidence | None = None
        self.begin(0)

    def begin(self, episode: int) -> None:
        self._episode = self._first = self._identified = episode
        self._latest: Identified | None = None

    def afresh(self) -> Identified:
        """From this episode's samples and nothing else."""
        self._latest = self._identification(None).alone(self._latest)
        return self._latest

    def identify(self, arx: Arx | None, tracker: LineTracker) -> tuple[Identified, bool]:
        """From all that is known, and whether earlier stretches were part of that."""
        now, orders = self._record.samples, self._orders
        if arx and (sure := self._with_hidden(tracker.lines)):
            self._past, self._first, self._identified = None, self._episode, now
            self._latest = self._identification(self._start).alone(None, sure)
            return self._latest, False
        is_full = orders.for_record(now - self._episode) == orders
        if is_full and tracker.first > self._oldest() + orders.a:
            latest = self._latest and self._latest.evidence
            if latest and latest.orders == orders and latest.rows >= FEWEST_ROWS:
                self._close(self._identified)
            if self._past:
                self._first = max(self._first, tracker.first)
        identification, past = self._identification(self._start), self._past if is_full else None
        if past and arx:
            found = identification.pooled(past, arx, tracker.lines)
        else:
            found = identification.alone(self._latest)
        self._latest, self._identified = found, now
        if is_full and now - self._oldest() >= LONGEST_STRETCH:
            self._close(now)
        return found, bool(past and arx)

    def shelve(self) -> None:
        """Keep what this episode has shown, since the next may be of the same plant."""
        first = self._episode + self._orders.a
        if self._latest and self._latest.evidence.orders != self._orders:
            if self._record.samples - first < FEWEST_ROWS:
                return
            whole = Identification(self._record, first, self._orders, self._start)
            self._latest = whole.alone(self._latest)
        self._close(self._record.samples)

    def conclude(self, changed: bool) -> None:
        """End a trial. If the plant has changed, all from before this episode goes."""
        if changed:
            self._past = self._start = None
        elif self._start:
            self._latest = None
        self._identified = self._record.samples

    def _with_hidden(self, lines: Lines) -> Lines | None:
        """The lines and those that the poles have swallowed, if any. No law cancels those, since
        the inputs' weights share their roots, so they stand out at the probes.
        """
        record, age = self._record, self._record.samples - self._episode
        # Later, the samples with which to fit the poles anew would have no dither in them.
        if not (self._latest and 2 * FEWEST_ROWS <= age <= 2 * LONGEST_STRETCH):
            return None
        count, first = age // 2, record.samples - age // 2
        read = record.disturbance(
            first, Arx.of_taps(np.zeros((1, record.sensors, record.actuators)))
        )
        read.values[:, : record.probes] -= record.targets(first) * read.weights[:, None]
        fit = fit_lines(Lines.none(record.sensors), read)
        loud = (abs(fit.lines.amplitudes) ** 2 > HIDDEN * self._latest.fit.noise)[
            :, : record.probes
        ]
        steady = loud.any(axis=1) & (fit.wobbles() < WOBBLE * fit.strengths())
        found = new_rates(fit.lines.rates[steady], lines.about(fit.lines.origin), count, MOST_LINES)
        return lines.joined_by(found) if len(found) else None

    def _close(self, end: int) -> None:
        if self._latest:
            self._past = self._latest.evidence.plus(self._past)
        self._latest, self._first = None, end

    def _oldest(self) -> int:
        now = self._record.samples
        lags = self._orders.for_record(now - self._episode).a
        return max(self._first, self._episode + lags, now - 2 * LONGEST_STRETCH)

    def _identification(self, start: Arx | None) -> Identification:
        orders = self._orders.for_record(self._record.samples - self._episode)
        return Identification(self._record, self._oldest(), orders, start)

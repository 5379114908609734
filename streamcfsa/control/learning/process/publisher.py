"""Turns a process's lags into the model that the regulator runs, and watches how that fares."""

import numpy as np
from msgspec.structs import replace

from streamcfsa.control.arx import Arx
from streamcfsa.control.learning.colour import steady_fit
from streamcfsa.control.learning.lines import MEDIAN_SQUARE, fit_lines, solve_lines
from streamcfsa.control.learning.process.lags import Lags, observer_of, plant_of
from streamcfsa.control.learning.process.tuning import Tuned, tuned
from streamcfsa.control.learning.record import LONGEST_MEMORY, Record, Stretch
from streamcfsa.control.learning.weighing import weigh
from streamcfsa.control.model import ControlEvent, ControlModel, Dynamics
from streamcfsa.control.settings import ControlSettings
from streamcfsa.control.spectrum import Lines
from streamcfsa.model.arrays import Array

# Lines are fitted to the newer part of the record, within these bounds, and must turn so often in
# it. What is slower is drift. They are fitted again after this share of it.
LINE_MEMORY, FEWEST_TURNS, RENEWED = (96, 2048), 2, 1 / 8
# They are looked for under a load that fades at this rate.
LINE_FADING = 1 / 64
# The model misfits if so many errors have so many times their usual power. That is the fit's own,
# until there are so many errors to take it from.
RECENT, MISFIT, USUAL = 16, 4.0, 256
# A young model may go so many times as far as its pulses, and at least so many half ranges.
STRIDE, LEAST_AUTHORITY = 2.5, 0.25
# That doubles after each dead time, of at least so many samples. It waits for up to so many while
# the model misfits, or the error already falls to this share in each.
LEAST_DEAD_TIME, LONGEST_WAIT, ARRIVING = 8, 4, 0.85
# The error has clearly fallen at the first share. It has gone at the second, plus so much noise.
HELPED, ARRIVED, ARRIVED_NOISE = 0.6, 0.25, 8.0
# An actuator's reach is where it has taken a probe after so many samples.
REACHED = 2048


class ProcessPublisher:
    # Of the newest design, once there is one.
    _dynamics: Dynamics
    _observer: Arx

    def __init__(self, record: Record, settings: ControlSettings) -> None:
        self._record, self._settings = record, settings
        self.lines = self._heard = Lines.none(record.all_sensors)
        self._authority, self._extended_at, self._started, self._due = 2.0, 0, 0, 0
        self.withdraw()

    def withdraw(self) -> None:
        self.tuned: Tuned | None = None

    def restrain(self, pulses: float) -> None:
        """For a model that has seen no more than pulses of this size."""
        self._authority = min(max(STRIDE * pulses, LEAST_AUTHORITY), 2.0)
        self._extended_at = self._started = self._record.samples

    def probing(
        self, inputs: Array, dither: float, remark: str | None, events: list[ControlEvent]
    ) -> ControlModel:
        now, said = self._record.samples, (remark, tuple(events))
        return ControlModel(now, None, Lines.none(0), 1, dither, *said, centre=inputs)

    def model(
        self, rows: list[Lags], is_new: bool, centre: Array, events: list[ControlEvent]
    ) -> ControlModel | None:
        """None if there is no news, or no stable law."""
        record, now = self._record, self._record.samples
        covered = (*record.live[: record.probes], *range(record.all_probes, record.all_sensors))
        if is_new or not self.tuned or covered != self._dynamics.sensors:
            self._design(rows, covered)
        if self.tuned and self._authority < 2 and self._may_go_further(centre):
            self._authority, self._extended_at = min(self._stride() * self._authority, 2.0), now
            self._dynamics = replace(self._dynamics, samples=now, authority=self._authority)
        if self.tuned and covered != self._dynamics.sensors:
            self.withdraw()
        if not self.tuned or (now < self._due and self._dynamics.samples < now):
            return None
        self.follow_lines(rows)
        stretch = self._innovations(memory := self._memory(), self._observer)
        sensors = list(covered)
        lines = solve_lines(self.lines, stretch).lines
        # The integral action has no use for an offset.
        self._heard, self._usual = replace(lines, offset=0 * lines.offset), self._noise
        if memory >= USUAL:
            squares = self._without_lines(stretch) ** 2
            self._usual = np.maximum(np.median(squares, axis=0) / MEDIAN_SQUARE, self._noise)
        lines = replace(
            lines, amplitudes=lines.amplitudes[:, sensors], offset=np.zeros(len(sensors))
        )
        pushes = self.tuned.loop.pushes(
            lines, now, self._settings.reference, self._dynamics.sensors
        )
        said = None, tuple(events), pushes, centre
        return ControlModel(
            now, self._dynamics, lines, max(memory, LINE_MEMORY[1] // 2), 0.0, *said
        )

    def follow_lines(self, rows: list[Lags]) -> None:
        """A quick observer would hide a slow wave, and poles that stand in for one would too."""
        record, memory = self._record, self._memory()
        self._noise, self._valve = np.array([row.noise for row in rows]), rows[0].characteristic
        if record.samples < self._due:
            return
        self._due = record.samples + max(int(RENEWED * memory), LINE_MEMORY[0] // 2)
        if memory >= LINE_MEMORY[0]:
            fadings = np.full(len(rows), LINE_FADING)
            stretch = self._innovations(memory, observer_of(rows, fadings, record.actuators))
            lines = steady_fit(fit_lines(self.lines, stretch), stretch).lines
            self.lines = lines.only(lines.rates * memory > 2 * np.pi * FEWEST_TURNS)

    def is_misfit(self) -> bool:
        count = min(RECENT, self._record.samples - self._record.start)
        powers = np.mean(self._without_lines(self._innovations(count, self._observer)) ** 2, axis=0)
        return bool((powers > MISFIT * self._usual)[: self._record.all_probes].any())

    def has_helped(self) -> bool:
        """Whether the error has clearly fallen since control began."""
        errors = self._errors(self._record.samples - self._started + 1)
        return bool(errors[-RECENT:].max() < HELPED * errors[0])

    def has_arrived(self) -> bool:
        """Whether the error has stayed small, beside the noise and what it was at first."""
        span, age = LONGEST_WAIT * self.dead_time, self._record.samples - self._started
        errors = self._errors(age + 1)
        noise = np.linalg.norm(
            np.sqrt(self._usual[list(self._record.live[: self._record.probes])]) * self._weights
        )
        return age > span and bool(
            errors[-span:].max() <= ARRIVED * errors[0] + ARRIVED_NOISE * noise
        )

    @property
    def dead_time(self) -> int:
        return int(np.clip(self.tuned.dead_time if self.tuned else 0, LEAST_DEAD_TIME, USUAL))

    def _design(self, rows: list[Lags], covered: tuple[int, ...]) -> None:
        record, actuators = self._record, self._record.actuators
        own = [rows[sensor] for sensor in covered]
        reached = [row.steps(REACHED)[-1, :actuators] for row in own[: record.probes]]
        weighing = weigh(record, np.linalg.norm(reached, axis=1), self._settings)
        if not (found := tuned(own, weighing, actuators, self._settings)):
            return
        self.tuned, self._weights, self._valve = found, weighing.weights, rows[0].characteristic
        self._noise = self._usual = np.array([row.noise for row in rows])
        self._observer = found.arx.of_sensors(covered, range(record.all_sensors))
        self._dynamics = Dynamics(
            *(record.samples, found.arx, self._authority, covered, found.law),
            weights=weighing.weights,
            noise=np.sqrt(self._noise[list(covered)]),
            plant=plant_of(own, actuators),
            characteristic=self._valve,
        )

    def _may_go_further(self, centre: Array) -> bool:
        waited = (self._record.samples - self._extended_at) // (span := self.dead_time)
        inputs = self._record.rows(self._record.samples - span)[:, self._record.sensors :]
        if abs(inputs - centre).max() < 0.99 * self._authority and not self.has_arrived():
            return False
        if not 0 < waited < LONGEST_WAIT:
            return waited > 0
        before, after = self._errors(span)[[0, -1]]
        return bool(after > before or (after > ARRIVING * before and not self.is_misfit()))

    def _stride(self) -> float:
        """Shorter with less of the way left, since a valve may open faster than it has so far."""
        errors = self._errors(self._record.samples - self._started + 1)
        left = errors[-1] / (errors.max() + 1e-300)
        return 2.0 if self.has_arrived() else 1 + max(float(left), ARRIVED)

    def _errors(self, span: int) -> Array:
        """The probes' distance from their present target, at each of the newest samples."""
        record = self._record
        first = max(record.samples - min(span, LONGEST_MEMORY), record.start)
        errors = record.rows(first)[:, : record.probes] - record.targets(first)[-1]
        sizes: Array = np.linalg.norm(errors * self._weights, axis=1)
        return sizes

    def _memory(self) -> int:
        return int(np.clip((self._record.samples - self._record.start) * 3 // 4, 1, LINE_MEMORY[1]))

    def _innovations(self, count: int, observer: Arx) -> Stretch:
        """Of every sensor, at the newest samples. One that is left out has none."""
        record, first = self._record, self._record.samples - count
        log = record.whole(first - observer.lags)
        is_live = np.isin(range(record.all_sensors), record.live)
        known = record.known(first)
        rows = log.rows.copy()
        if self._valve:
            rows[:, record.all_sensors :] = self._valve.flow(rows[:, record.all_sensors :])
        values = observer.disturbance(rows) * np.outer(known, is_live)
        return Stretch(first, values, known.astype(float), self._noise / 2 + 1e-200)

    def _without_lines(self, stretch: Stretch) -> Array:
        lines = self._heard.values(stretch.first, len(stretch.values))
        errors: Array = stretch.values - lines * stretch.weights[:, None]
        return errors

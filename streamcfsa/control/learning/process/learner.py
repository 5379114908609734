"""Learns a process: when to experiment, when to fit, and when to doubt.

A closed loop under a load of its own shows the controller as much as the plant. So the plant is
fitted only to what followed an experiment or a move of the target.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d

from streamcfsa.control.learning.process.experiment import LARGEST, Experiment
from streamcfsa.control.learning.process.lags import (
    Lags,
    delay_of,
    responses_differ,
    responses_oppose,
)
from streamcfsa.control.learning.process.publisher import ProcessPublisher
from streamcfsa.control.learning.process.study import Study
from streamcfsa.control.learning.record import LONGEST_MEMORY, Record
from streamcfsa.control.learning.verdicts import RELEARNING, UNMOVED, relearning, verdict_event
from streamcfsa.control.model import ControlEvent, ControlModel
from streamcfsa.control.settings import ControlSettings
from streamcfsa.control.spectrum import Lines
from streamcfsa.model.arrays import Array

# Fits come at least so many samples apart, from so many on, for this share of new samples that
# tell of the plant; and for half of that while there are fewer than so many.
SOONEST, FIRST_FIT, NEWS, YOUNG = 8, 24, 0.25, 300
# The χ² at which an input has clearly moved a probe. Far from the target control starts at the
# first, since going there is the better experiment. From the third on a model is not doubted.
CLEAR, CLEARER, PROVEN = 30.0, 200.0, 2000.0
# A probe that may be moving by itself is given so many samples to show it; a wave, twice as many.
WARY = 48
# After so many samples, control starts with those actuators and probes that have shown themselves.
PATIENCE = 320
# Waves of this share of the span are for the other learner, once they have swung so often. The bar
# is so many times higher once control has begun, and as much lower for taking the loop back.
WAVY, SWINGS, HYSTERESIS = 0.04, 4, 2.5
# The other learner has so many samples in which to reach the level.
GRACE = 800
# An upset is over after so many calm samples, besides the delay.
CALM = 64
# Another plant explains an upset if it leaves errors of half the power: so much in log likelihood.
BETTER = 0.7
# A move of the target tells of the plant for three lags, within these bounds, besides the delay.
TELLING = 256, 1024


class ProcessLearner:
    """`bounds` are the inputs' (lower, upper), and `events` the list to which it adds its own.
    `rows` are those of a plant that is known already, or none.
    """

    def __init__(
        self,
        record: Record,
        settings: ControlSettings,
        bounds: Array,
        rows: list[Lags],
        events: list[ControlEvent],
    ) -> None:
        self._record, self._bounds, self._events = record, bounds, events
        self._has_tones = bool(settings.reference)
        self.publisher = ProcessPublisher(record, settings)
        self.centre = record.whole(record.samples - 1).rows[0, -record.actuators :].copy()
        """The input that stands for no control."""
        self.rows, self._accused = rows, list[Lags]()
        self._experiment: Experiment | None = None
        self._pulses, self._started, self._has_arrived = 0.0, -np.inf, True
        self._is_last_resort = self._may_curve = False
        self.is_suited = True
        """False once the plant has proved to ring, or to be shaken."""
        self.jump(record.start)

    def jump(self, sample: int) -> None:
        """The record begins afresh at this sample."""
        self.first = self._fitted = self._misfit_at = sample
        """The oldest sample that is known to be of this plant."""
        self._upset: int | None = None
        self._told = self._searched = self._line_count = 0
        if self._experiment:
            self._begin_experiment(sample)

    def resume(self, since: int, centre: Array, lines: Lines | None) -> None:
        """With a record that it has studied before."""
        self.first, self.centre, self._fitted = since, centre, self._record.samples
        if self.rows:
            self._told = self._searched = int(np.count_nonzero(self._telling(self._fitted)[1]))
        if lines and len(lines.offset) == self._record.all_sensors:
            self.publisher.lines, self._line_count = lines, len(lines)

    @property
    def known_rows(self) -> list[Lags]:
        """Those that have been controlled with; none during an experiment."""
        return [] if self._experiment else self.rows

    def takes_over(self, now: int, has_rival: bool, waviness: Callable[[int], float]) -> bool:
        """From the other learner, which is a rival while it holds the level, and which tells the
        `waviness` that it has been cancelling since a sample.
        """
        if self.is_suited and self.rows:
            return True
        if not has_rival:
            if self.is_suited or now > self._fitted + GRACE:
                self._is_last_resort, self.is_suited = not self.is_suited, True
                self.first, self.rows = now - 1, []
                self._begin_experiment(now)
            return self.is_suited
        if now < self._fitted + CALM or not self._record.travel(now).any():
            return False
        # Waves that are being cancelled show only beside a move of the target.
        self._fitted, self.first = now, max(now - 2 * TELLING[0], self._record.start)
        if not waviness(self.first) < WAVY:
            return False
        self.publisher.withdraw()
        rows = (study := self._study(self.first)).fitted([])
        is_plain = self._clarities(rows).min() > CLEARER and not any(row.rings for row in rows)
        self.is_suited = is_plain and study.waviness(rows, True) < WAVY / HYSTERESIS
        self.rows, self._experiment = rows, None
        return self.is_suited

    def learn(self, now: int) -> ControlModel | None:
        before = self.rows
        if self._experiment:
            self._explore(now, self._experiment)
        elif self.publisher.tuned:
            self._review(now)
        if experiment := self._experiment:
            self._record.is_excited = True
            is_late = now > experiment.first + PATIENCE or experiment.first > 1
            remark = RELEARNING if self._accused else UNMOVED if is_late else None
            heard, count = self._clarities(self.rows) > CLEARER, len(self.centre)
            inputs = experiment.inputs(now, heard[:count] & heard[count:].all())
            self.is_suited &= not (experiment.is_shaken and self._is_on_probation)
            return self.publisher.probing(inputs, experiment.dither, remark, self._events)
        is_young = now < self._started + self._telling_span()
        self._record.is_excited = is_young or not self._has_arrived
        model = self.publisher.model(self.rows, self.rows is not before, self.centre, self._events)
        self.is_suited &= self.publisher.tuned is not None
        return model

    @property
    def _is_on_probation(self) -> bool:
        """Whether the other learner may yet prove to be the better one."""
        return not (self._accused or self._is_last_resort or self._pulses)

    def _begin_experiment(self, now: int, pulses: float = 0.0) -> None:
        is_trial = bool(self._accused)
        self._experiment = Experiment(
            self._record, now, self.centre, self._bounds, pulses, is_trial
        )
        self.publisher.withdraw()

    def _explore(self, now: int, experiment: Experiment) -> None:
        age, before = now - experiment.first, self.rows
        if age < FIRST_FIT - 1 or now < self._fitted + max(SOONEST, age // 12):
            return
        is_plain = experiment.first <= 1 and experiment.began_far and not experiment.is_restless
        self._may_curve = not is_plain or age > 2 * WARY
        study = self._study(max(self.first, now - LONGEST_MEMORY))
        self.rows, self._fitted = study.fitted(before, True, self._may_curve), now
        self._told = self._searched = now - self.first
        self.publisher.follow_lines(self.rows)
        if self._is_on_probation and study.waviness(self.rows, experiment.is_restless) > WAVY:
            # One lag cannot tell half a wave from a plant that has two lags.
            self.is_suited = study.waviness(self.rows, experiment.is_restless, SWINGS) <= WAVY
            if age < 2 * WARY or not self.is_suited:
                return
        is_hasty = age > PATIENCE or (experiment.began_far and not (self._pulses or self._accused))
        clear = self._clarities(self.rows) > (CLEAR if is_hasty else CLEARER)
        is_steady = is_plain or (
            age >= WARY + delay_of(self._accused) and before and not self._differ(before, self.rows)
        )
        if (clear.all() and is_steady) or (clear.any() and age > PATIENCE):
            self._conclude(now, experiment)

    def _conclude(self, now: int, experiment: Experiment) -> None:
        self._started, self._pulses, self._has_arrived = now, experiment.size, False
        self._experiment = self._upset = None
        accused, self._accused = self._accused, []
        if accused and not self._differ(accused, self.rows):
            self._events.append(verdict_event("confirmed", now - 1))
            self.rows, self._has_arrived = accused, True
        elif accused:
            self._events.append(verdict_event("relearned", now - 1))
        self.publisher.restrain(np.inf if self._has_arrived else self._pulses / len(self.centre))

    def _review(self, now: int) -> None:
        self._has_arrived = self._has_arrived or self.publisher.has_arrived()
        if self.publisher.is_misfit():
            self._upset, self._misfit_at = self._upset or now, now
        elif now > self._misfit_at + CALM + 2 * delay_of(self.rows):
            self._upset = None
        upset = self._upset if self._misfit_at == now else None
        is_pressing = upset is not None and now - self._fitted >= NEWS * (now - upset)
        first, telling = self._telling(now)
        fresh = np.count_nonzero(telling[max(self._fitted - first, 0) :])
        # Lags that were fitted before a line was found, or known well, may have stood in for it.
        is_known_better = now - first > 2 * (self._fitted - first)
        known = 0 if is_known_better else self._line_count
        has_news = len(self.publisher.lines) > known and bool(telling.any())
        enough = max(SOONEST, NEWS * self._told / (1 + (self._told < YOUNG)))
        if is_pressing or has_news or fresh >= enough:
            self._fitted, self._line_count = now, max(len(self.publisher.lines), self._line_count)
            if fresh or has_news:
                self._refit(now, first, telling, is_pressing or has_news)
            if upset and is_pressing and not self._experiment:
                self._explain(now, upset, upset > first and bool(telling[upset - 1 - first]))
        # A model of the wrong sign may never move the input, and so never be shown up.
        if not (self._experiment or self._has_arrived) and now >= self._started + 2 * SOONEST:
            inputs = self._record.rows(now - 2 * SOONEST)[:, self._record.sensors :]
            if self._pulses < LARGEST and np.allclose(inputs, self.centre):
                self._begin_experiment(now, 2 * self._pulses)

    def _refit(self, now: int, first: int, telling: Array, is_pressing: bool) -> None:
        study, self._told = self._study(first, telling), int(np.count_nonzero(telling))
        searches = is_pressing or self._told > (1 + NEWS) * self._searched
        self._searched = self._told if searches else min(self._searched, self._told)
        found = study.fitted(self.rows, searches, self._has_arrived or self._may_curve)
        if now < self._started + TELLING[0] and not self._is_last_resort:
            self.is_suited = study.waviness(found) < HYSTERESIS * WAVY
        # The best evidence may have left the record.
        advantages = study.advantages(found, self.rows)
        rows = [
            new if advantage > 0 or new.clarities.sum() > old.clarities.sum() / 2 else old
            for new, old, advantage in zip(found, self.rows, advantages, strict=True)
        ]
        rows = rows if len({id(row.characteristic) for row in rows}) == 1 else found
        before, after = self._clarities(self.rows), self._clarities(rows)
        is_lost = (after < CLEAR / 2)[before > CLEAR / 2].any()
        is_trusted = before.max() > PROVEN or self.publisher.has_helped()
        may_turn = not self._has_arrived and after.min() > CLEARER
        if not is_lost and (may_turn or not self._oppose(self.rows, rows)):
            self.rows = rows
        elif not is_trusted:
            self.rows = found
            self._begin_experiment(now, 2 * self._pulses)
        elif not is_lost and advantages.max() > BETTER:
            self._accuse(now, now)

    def _explain(self, now: int, upset: int, was_telling: bool) -> None:
        """A step of the load is only another start to the samples since, and favours no model."""
        if now < upset + FIRST_FIT + 2 * self.publisher.dead_time:
            return
        found = (study := self._study(max(upset, now - TELLING[1]))).fitted(self.rows)
        is_better = study.advantages(found, self.rows).max() > BETTER
        if is_better and self._clarities(found).min() > CLEARER and self._differ(self.rows, found):
            if was_telling and not self._oppose(self.rows, found):
                # The plant is not the same at this level.
                self.first, self.rows = upset, found
            else:
                self._accuse(now, upset)

    def _accuse(self, now: int, upset: int) -> None:
        """Go back to the inputs from before the upset, and try the plant in open loop."""
        before = self._record.whole(upset - CALM).rows[: CALM // 2, -len(self.centre) :]
        self.centre, self.first, self._accused, self.rows = before.mean(axis=0), now, self.rows, []
        self._events.append(relearning(upset - 1))
        self._begin_experiment(now)

    def _study(self, first: int, telling: Array | None = None) -> Study:
        return Study(self._record, first, self.publisher.lines, telling)

    def _telling(self, now: int) -> tuple[int, Array]:
        """From the first sample that tells of the plant on, which of them do."""
        record, span = self._record, self._telling_span()
        first = max(self.first, now - LONGEST_MEMORY)
        moved = np.diff(record.whole(first - span - 1).targets, axis=0).any(axis=1)
        telling = maximum_filter1d(moved, span, origin=(span - 1) // 2)[span:]
        telling |= record.whole(first).excited
        # A reference sensor's path shows at any time, and tones move the target all the time.
        telling |= record.all_sensors > record.all_probes or self._has_tones
        skipped = int(np.argmax(telling))
        return first + skipped, telling[skipped:]

    def _telling_span(self) -> int:
        slowest = max(1 / row.rates[0] for row in self.rows[: self._record.all_probes])
        return int(np.clip(3 * slowest, *TELLING)) + 2 * delay_of(self.rows)

    def _clarities(self, rows: list[Lags]) -> Array:
        """For each actuator, how clearly it has moved a probe; then for each probe, how it was."""
        record = self._record
        table = np.zeros((record.probes, record.actuators))
        for own, probe in zip(table, record.live if rows else (), strict=False):
            own[:] = rows[probe].clarities[: record.actuators]
        return np.append(table.max(axis=0), table.max(axis=1))

    def _differ(self, old: list[Lags], new: list[Lags]) -> bool:
        return responses_differ(old[: self._record.all_probes], new, len(self.centre))

    def _oppose(self, old: list[Lags], new: list[Lags]) -> bool:
        return responses_oppose(old[: self._record.all_probes], new, len(self.centre))

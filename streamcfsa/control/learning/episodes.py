"""Learns a plant of poles or paths under waves and noise: when to fit, and what to publish.

An episode begins with the run, and whenever the model stops predicting. The old dynamics are then
on trial against new ones, fitted to that episode alone, since either the plant or only the
disturbance may have changed.
"""

import math

import numpy as np
from scipy.signal import detrend

from streamcfsa.control.arx import Arx
from streamcfsa.control.learning import choices
from streamcfsa.control.learning.assessment import is_clear
from streamcfsa.control.learning.colour import coloured
from streamcfsa.control.learning.estimate import Estimate
from streamcfsa.control.learning.excitation import FADED, HALVING, YOUTH
from streamcfsa.control.learning.gauge import regauged
from streamcfsa.control.learning.identifier import LONGEST_STRETCH, Identifier
from streamcfsa.control.learning.memory import Finding
from streamcfsa.control.learning.poles import with_or_without_poles
from streamcfsa.control.learning.publisher import Publisher
from streamcfsa.control.learning.record import LONGEST_MEMORY, Record
from streamcfsa.control.learning.regression import Orders
from streamcfsa.control.learning.survey import Survey
from streamcfsa.control.learning.tracking import LineTracker
from streamcfsa.control.learning.verdicts import (
    RELEARNING,
    UNMOVED,
    Verdict,
    relearning,
    verdict_event,
)
from streamcfsa.control.learning.watch import Watch
from streamcfsa.control.model import ControlEvent, ControlModel
from streamcfsa.control.settings import ControlSettings
from streamcfsa.model.arrays import Array

# All in samples. An episode's first fit is as early as a few lags allow.
LOOK_EVERY, FIRST_FIT, TRIAL = 8, 48, 320
# Fits come after a share of the samples that they use, within these bounds.
IDENTIFY_SHARE, REFIT_SHARE, SOONEST, LATEST_IDENTIFICATION, LATEST_REFIT = 6, 9, 16, 2048, 1536
# Impulse responses are fitted more rarely, and a model that does harm or is held back sooner.
PATH_SHARE, HASTY_SHARE = 4, 10
# After a wild error, identification waits up to this long to see whether a change has begun.
SUSPENSE = 32
# With no model after this long it starts again, in case the record holds a fault.
PATIENCE = 1536
# After a longer gap the record starts afresh.
LONGEST_GAP = 256
# Errors below this share of the lines' power (−25 dB) are for the next fit to mend.
SLIGHT_ERROR = 0.003
# So are errors below this share of a recent move of the target, which only shows the plant better.
OF_TRAVEL = 1.0
# Waves are told from drift within so many samples, with so many lags of the inputs taken off.
WAVE_SAMPLES, WAVE_LAGS = 96, 512


class Episodes:
    """It begins with the samples from `first` on. `centre` is the input that stands for no control,
    and `events` the list to which it adds its own.
    """

    def __init__(
        self,
        record: Record,
        settings: ControlSettings,
        given: Arx | None,
        first: int,
        centre: Array,
        events: list[ControlEvent],
    ) -> None:
        self._record, self._settings, self._given = record, settings, given
        self._centre, self._events = centre, events
        self._publisher = Publisher(record, settings, centre)
        self._estimate: Estimate | None = None
        # What an earlier learner found, from evidence that may no longer be in the record.
        self._inherited: Estimate | None = None
        self._arrange(first, first)

    @property
    def has_a_law(self) -> bool:
        return self._publisher.dynamics is not None

    @property
    def is_calm(self) -> bool:
        """Whether the model is mature, and raises no alarm."""
        is_mature = self._record.samples - self._episode > YOUTH
        return bool(self._watch and not self._watch.is_restless and is_mature)

    @property
    def since(self) -> int:
        """The oldest sample that is known to be of the present plant and disturbance."""
        return self._episode

    def waviness(self, first: int) -> float:
        """What the model says that the probes would do by themselves: rms over their span."""
        record, found = self._record, self._publisher.estimate
        if not found or (blocks := (record.samples - first) // WAVE_SAMPLES) < 1:
            return 0.0
        taps = Arx.of_taps((found.bare or found.arx).taps(WAVE_LAGS))
        own = record.disturbance(first, taps).values[-blocks * WAVE_SAMPLES :, : record.probes]
        sizes = detrend(own.reshape(blocks, WAVE_SAMPLES, -1), axis=1).std(axis=1)
        levels = np.vstack([record.rows(first)[:, : record.probes], record.targets(first)])
        return float(np.max(np.median(sizes, axis=0) / (np.ptp(levels, axis=0) + 1e-300)))

    def finding(self) -> Finding | None:
        tracker, found = self._tracker, self._publisher.estimate
        return found and Finding.of(found, self._record, tracker.lines, tracker.memory)

    def resume(self, finding: Finding) -> None:
        """With a record that has been studied before, under the finding's gauge."""
        now, self._tracker.lines = self._record.samples, finding.lines
        self._tracker.restart(max(now - finding.memory, self._episode))
        self._estimate = self._inherited = finding.estimate()
        self._identified, self._identify_at = now, now + self._interval(self._estimate, now)
        self._publisher.take(self._estimate, finding.lines, False)

    def change_sensors(self, is_fewer: bool) -> None:
        """What the record has of the others still serves, unless one has come back."""
        now = self._record.samples
        self._arrange(
            max(self._episode, now - LONGEST_MEMORY) if is_fewer else now, self._survey.first
        )

    def start_again(self) -> None:
        self._survey.restart(self._record.samples)
        self._forget(self._record.samples)

    def shelve(self) -> None:
        """Keep what the record has shown, before it starts afresh."""
        if not self._accused:
            self._identifier.shelve()

    def jump(self, sample: int) -> None:
        self._survey.suspect(sample)
        self._begin(sample, 0.0)
        if self._start and not self._publisher.dynamics and sample > LONGEST_GAP:
            # It has been restarted, and the regulator has a better model than a few samples give.
            self._identify_at = self._refit_at = sample + TRIAL

    def _arrange(self, first: int, changed_at: int) -> None:
        """For the sensors and the gauge that the record has now."""
        record, count = self._record, self._record.actuators
        lags = self._settings.input_lags(count)
        self._orders, self._start = Orders.of(record.probes, record.sensors, count, lags), None
        if given := self._given:
            start = given.of_sensors(range(given.b.shape[1]), record.live)
            self._start = start.scaled(1 / record.units())
        taps = self._start.b if self._start and not len(self._start.a) else None
        self._survey: Survey = Survey(
            record, self._orders, self._settings.response_length, taps, changed_at
        )
        self._forget(first)
        self._looked = record.samples

    def _forget(self, first: int) -> None:
        self._identifier = Identifier(self._record, self._orders, self._start)
        self._tracker = LineTracker(self._record)
        self._estimate = None
        self._accused: Estimate | None = None
        self._publisher.withdraw()
        self._begin(first, 0.0)

    def _begin(self, sample: int, upset: float) -> None:
        self._episode = self._identified = self._looked = self._refitted = sample
        self._identify_at = self._refit_at = sample + FIRST_FIT
        self._identifier.begin(sample)
        self._tracker.restart(sample)
        self._watch: Watch | None = None
        self._inherited = None
        self._noise: Array | None = None
        self._surprised, self._is_urgent = bool(upset), False
        self._publisher.begin(sample, upset)
        self._accused = self._accused or (self._estimate if self._publisher.dynamics else None)

    def learn(self, now: int) -> ControlModel | None:
        if FIRST_FIT <= now - self._survey.first < YOUTH and regauged(self._record, self._episode):
            self._publisher = Publisher(self._record, self._settings, self._centre)
            self._arrange(self._episode, self._survey.first)
        if not self._publisher.dynamics and now > self._episode + PATIENCE:
            self._forget(now)
        surprised = self._look(now)
        if now >= self._identified + max((now - self._episode) // HASTY_SHARE, FIRST_FIT):
            # Nothing shows a model's error better than the harm that it does.
            self._is_urgent |= self._publisher.is_loud()
            if self._is_urgent or self._publisher.is_held_back():
                self._identify_at = min(self._identify_at, now)
        # A few samples from after a change would spoil the model that then goes on trial.
        in_doubt = self._watch and self._watch.alarmed and now - self._episode > TRIAL + SUSPENSE
        identify_at = self._identify_at + (SUSPENSE if in_doubt else 0)
        if now < min(identify_at, self._refit_at):
            return self._publish(now) if surprised else None
        if self._record.known(now - min(now - self._episode, FIRST_FIT)).mean() < 0.25:
            # The probes are out. What the model predicts in their place would teach it nothing.
            return None
        if now >= identify_at and not self._accused:
            self._review_path(now)
        estimate = self._estimate
        if not estimate or now >= identify_at or self._is_young(now):
            estimate = self._identify(now)
        self._refit(estimate, now)
        return self._publish(now)

    def _is_young(self, now: int) -> bool:
        on_trial = self._accused and self._accused is self._estimate
        return now - self._episode < YOUTH and not on_trial

    def _look(self, now: int) -> bool:
        """Score the model on the new samples, and begin an episode if it has stopped predicting."""
        record, watch, lines = self._record, self._watch, self._tracker.lines
        first, self._looked = max(self._looked, now - LONGEST_MEMORY), now
        if self._estimate:
            record.fill(first, self._estimate.arx, lines)
        if not (self._estimate and watch):
            return False
        arx, is_read = self._estimate.arx, record.known(first)
        errors = arx.disturbance(record.rows(first - arx.lags)) - lines.values(first, now - first)
        errors *= is_read[:, None]
        self._tracker.note(errors)
        errors = errors[:, : record.probes]
        slight = SLIGHT_ERROR * np.sum(abs(lines.amplitudes[:, : record.probes]) ** 2) / 2
        is_whole = is_read.all()
        for at in range(0, now - first, LOOK_EVERY):
            part = slice(at, at + LOOK_EVERY)
            if len(known := errors[part] if is_whole else errors[part][is_read[part]]):
                watch.look(known, first + at > self._episode + YOUTH)
                ripe = not self._accused and first + at > self._episode + TRIAL
                upset = watch.surprised and (watch.shocked if self._accused else ripe)
                if upset and (power := np.sum(known**2) / len(known)) > slight:
                    if power < OF_TRAVEL * np.sum(record.travel(first) ** 2):
                        self._is_urgent = True
                        continue
                    if not self._publisher.dynamics:
                        self._forget(now)
                        return False
                    self._events.append(relearning(first + at))
                    if ripe:
                        self._identifier.shelve()
                    self._begin(first + at, math.sqrt(power))
                    self._looked = now
                    return True
        if watch.slipping:
            self._refit_at = min(self._refit_at, self._refitted + SOONEST)
        return False

    def _identify(self, now: int) -> Estimate:
        age, tracker, lines = now - self._episode, self._tracker, self._tracker.lines
        first = tracker.first
        if self._accused:
            estimate, tracker.lines = self._try(self._accused, now)
        else:
            estimate, tracker.lines = self._as_path(now) or self._with_poles(age)
            if age >= YOUTH:
                tracker.lengthen(estimate.arx, age)
        # The first rows of an episode still remember what came before it.
        tracker.first = max(tracker.first, self._episode + min(len(estimate.arx.a), age // 3))
        if self._inherited and not choices.is_as_good(estimate, self._inherited):
            estimate, tracker.lines, tracker.first = self._inherited, lines, first
        elif not is_clear(estimate, age, bool(self._start)):
            self._publisher.withdraw()
        elif (
            not self._publisher.take(estimate, tracker.lines, bool(self._start))
            and self._publisher.dynamics
        ):
            estimate, tracker.lines = self._estimate or estimate, lines
        self._estimate, self._identified, self._is_urgent = estimate, now, False
        self._inherited = self._inherited if estimate is self._inherited else None
        self._identify_at = now + self._interval(estimate, now)
        return estimate

    def _interval(self, estimate: Estimate, now: int) -> int:
        share = PATH_SHARE if estimate.bare else IDENTIFY_SHARE
        return min(max((now - self._episode) // share, SOONEST), LATEST_IDENTIFICATION)

    def _review_path(self, now: int) -> None:
        """A change that came too early in an episode, or too slowly, was never a surprise."""
        survey = self._survey
        if self._noise is not None and self._estimate and self._estimate.bare:
            survey.question(self._noise, max(self._episode, now - TRIAL))
        if now >= survey.due and (since := survey.suspected) is not None and survey.has_changed():
            self._episode = since
            self._conclude(now, True, "relearned")
            self._forget(since)
            self._looked = now

    def _as_path(self, now: int) -> choices.Choice | None:
        survey, tracker = self._survey, self._tracker
        if is_due := now >= survey.due or (self._is_urgent and survey.estimate):
            survey.refit(self._is_urgent, self._publisher.is_exploring)
        if not (survey.estimate and choices.is_path_better(survey, self._estimate)):
            # With references, poles beat a path until the record has room for all of its lags.
            is_alone = self._record.sensors == self._record.probes or now > survey.first + PATIENCE
            if is_due and is_alone and choices.is_path_hopeless(survey, self._estimate):
                survey.postpone(is_settled=True)
            return None
        # While the inputs were still rising, the path's own error would pass for colour.
        first = self._episode + min(YOUTH + len(survey.estimate.arx.a), (now - self._episode) // 3)
        found = coloured(self._record, survey.estimate, tracker.lines, tracker.memory, first)
        return choices.Choice(*found)

    def _with_poles(self, age: int) -> choices.Choice:
        if self._inherited and age > 2 * LONGEST_STRETCH:
            # The dither that showed the poles is out of the identifier's reach.
            return choices.Choice(self._inherited, self._tracker.lines)
        arx = self._estimate.arx if self._estimate and not self._estimate.bare else None
        found, pooled = self._identifier.identify(arx, self._tracker)
        self._tracker.lines = self._tracker.lines if pooled else found.fit.lines
        return with_or_without_poles(self._record, found.estimate, self._tracker)

    def _try(self, old: Estimate, now: int) -> choices.Choice:
        new = self._identifier.afresh()
        choice = choices.old_or_new(self._record, choices.Choice(old, self._tracker.lines), new)
        if now - self._episode < TRIAL:
            return choice
        self._accused, is_new = None, choice.estimate is new.estimate
        self._survey.suspect(self._episode)
        # A short ARX model is no witness against a long path, which is tested as a path.
        if old.bare:
            differs = self._survey.has_changed()
        else:
            differs = is_new and choices.responses_differ(old, new.estimate, self._record.probes)
        verdict: Verdict | None = (
            "relearned" if differs else "confirmed" if self._surprised else None
        )
        self._conclude(now, differs or (is_new and not old.bare), verdict)
        return choices.Choice(new.estimate, new.fit.lines) if differs else choice

    def _conclude(self, now: int, is_outdated: bool, verdict: Verdict | None) -> None:
        self._identifier.conclude(is_outdated)
        if is_outdated:
            self._given = self._start = None
        if verdict == "relearned":
            self._survey.plant_changed(self._episode)
        if verdict:
            self._events.append(verdict_event(verdict, now - 1))

    def _refit(self, estimate: Estimate, now: int) -> None:
        tracker = self._tracker
        if self._is_young(now):
            fit, self._refit_at = tracker.refine(estimate.arx), self._identify_at
        else:
            fit = tracker.follow(estimate.arx, self._noise)
            # The dither fades only from one model to the next.
            latest = HALVING // 2 if now - self._episode < FADED else LATEST_REFIT
            self._refit_at = now + min(max(tracker.memory // REFIT_SHARE, SOONEST), latest)
        self._noise, self._refitted, at_probes = fit.noise, now, fit.noise[: self._record.probes]
        self._watch = self._watch or Watch(at_probes)
        self._watch.noise = at_probes

    def _publish(self, now: int) -> ControlModel:
        error = math.sqrt(self._watch.noise.sum()) if self._watch else 0.0
        if self._publisher.dynamics:
            remark = RELEARNING if self._accused and self._surprised else None
        else:
            is_late = now - self._episode > TRIAL or self._episode > self._record.start
            remark = UNMOVED if is_late else None
        memory = max(self._tracker.memory, FIRST_FIT)
        return self._publisher.model(
            self._tracker.lines, memory, error, remark, tuple(self._events)
        )

"""The slow half of the controller: when to fit, and what to publish.

An episode begins with the run, and whenever the model stops predicting. The old dynamics are then
on trial against new ones, fitted to that episode alone, since either the plant or only the
disturbance may have changed.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from streamcfsa.control.arx import Arx
from streamcfsa.control.learning import choices
from streamcfsa.control.learning.assessment import is_clear
from streamcfsa.control.learning.colour import coloured
from streamcfsa.control.learning.estimate import Estimate
from streamcfsa.control.learning.excitation import FADED, HALVING, YOUTH
from streamcfsa.control.learning.identifier import Identifier
from streamcfsa.control.learning.intake import Intake
from streamcfsa.control.learning.poles import with_or_without_poles
from streamcfsa.control.learning.publisher import Publisher
from streamcfsa.control.learning.record import LONGEST_MEMORY
from streamcfsa.control.learning.regression import Orders
from streamcfsa.control.learning.survey import Survey
from streamcfsa.control.learning.tracking import LineTracker
from streamcfsa.control.learning.watch import Watch
from streamcfsa.control.model import ControlEvent, ControlModel
from streamcfsa.control.response import Response
from streamcfsa.control.sample import Sample
from streamcfsa.control.settings import ControlSettings, Limits, limit_arrays
from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

# All in samples. An episode's first fit is as early as a few lags allow.
LOOK_EVERY, FIRST_FIT, TRIAL = 8, 48, 320
# A mature model that raises no alarm is looked at more rarely.
CALM_LOOK = 48
# Fits come after a share of the samples that they use, within these bounds.
IDENTIFY_SHARE, REFIT_SHARE, SOONEST, LATEST_IDENTIFICATION, LATEST_REFIT = 6, 9, 16, 2048, 768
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

Verdict = Literal["relearned", "confirmed"]
RELEARNING = "relearning, since the model stopped predicting"
VERDICTS = {
    "relearned": "the plant has changed, and the controller has relearned it",
    "confirmed": "the disturbance has changed, and the controller's model of the plant still holds",
}


class Learner:
    """Call `observe` with every sample, and `learn` as often as there is time for."""

    def __init__(
        self,
        limits: Sequence[Limits],
        settings: ControlSettings,
        probes: int,
        references: int = 0,
        response: Response | None = None,
    ) -> None:
        lower, upper, _, safe = limit_arrays(limits)
        self._unit, self._settings = (upper - lower) / 2, settings
        self._given = response.model(self._unit) if response else None
        self._intake = Intake(probes, references, safe, self._unit, settings)
        self._record, self._shape = self._intake.record, (probes, references, len(limits))
        self._publisher = Publisher(self._record, settings)
        self._events: list[ControlEvent] = []
        self._looked = self._look_at = 0
        self._take_sensors(self._record.live)

    @property
    def samples(self) -> int:
        return self._intake.samples

    @property
    def response(self) -> Response | None:
        dynamics, length = self._publisher.dynamics, self._settings.response_length
        return dynamics.response(self._shape[0], self._unit, length) if dynamics else None

    def observe(self, sample: Sample) -> None:
        if (gap := sample.number - self._intake.samples) and (
            gap > LONGEST_GAP or not self.samples
        ):
            self._jump(sample.number)
        self._intake.add(sample)

    def learn(self) -> ControlModel | None:
        """Do whatever is due, and return the model if there is a new one."""
        if self._intake.samples < self._look_at:
            return None
        self._intake.flush()
        now = self._record.samples
        with np.errstate(all="ignore"):
            try:
                if model := self._learn(now):
                    model.check(*self._shape)
                    self._events = []
            except (np.linalg.LinAlgError, InputError):
                # Only absurd values get here. The regulator keeps the law that it has.
                text = "the controller is relearning, since its fit failed"
                self._events.append(ControlEvent("relearning", now - 1, text))
                self._survey.restart(now)
                self._forget(now)
                model = None
        is_calm = self._watch and not self._watch.is_restless and now - self._episode > YOUTH
        self._look_at = now + (CALM_LOOK if is_calm else LOOK_EVERY)
        return model

    def _take_sensors(self, live: tuple[int, ...]) -> None:
        """What the record has of the others still serves, unless one has come back."""
        record, count = self._record, len(self._unit)
        is_fewer = record.samples > 0 and set(live) < set(record.live)
        first = max(self._episode, record.samples - LONGEST_MEMORY) if is_fewer else record.samples
        changed_at = self._survey.first if record.samples else 0
        record.show(live)
        self._orders = Orders.of(record.probes, len(live), count, self._settings.input_lags(count))
        self._start = None
        if given := self._given:
            chosen = np.equal.outer(live, np.arange(self._shape[0])).astype(float)
            self._start = Arx(chosen @ given.a @ chosen.T, chosen @ given.b)
        taps = self._start.b if self._start and not len(self._start.a) else None
        self._survey: Survey = Survey(
            record, self._orders, self._settings.response_length, taps, changed_at
        )
        self._forget(first)
        self._looked = record.samples

    def _forget(self, first: int) -> None:
        self._identifier = Identifier(self._record, self._orders, self._start)
        self._tracker = LineTracker(self._record)
        self._estimate: Estimate | None = None
        self._accused: Estimate | None = None
        self._publisher.withdraw()
        self._begin(first, 0.0)

    def _jump(self, sample: int) -> None:
        self._intake.flush()
        if not self._accused:
            with np.errstate(all="ignore"):
                self._identifier.shelve()
        self._intake.restart(sample)
        self._survey.suspect(sample)
        self._begin(sample, 0.0)
        if self._start and not self._publisher.dynamics and sample > LONGEST_GAP:
            # It has been restarted, and the regulator has a better model than a few samples give.
            self._identify_at = self._refit_at = sample + TRIAL

    def _begin(self, sample: int, upset: float) -> None:
        self._episode = self._identified = self._looked = self._refitted = sample
        self._identify_at = self._refit_at = sample + FIRST_FIT
        self._identifier.begin(sample)
        self._tracker.restart(sample)
        self._watch: Watch | None = None
        self._noise: Array | None = None
        self._surprised, self._is_urgent = bool(upset), False
        self._publisher.begin(sample, upset)
        self._accused = self._accused or (self._estimate if self._publisher.dynamics else None)

    def _learn(self, now: int) -> ControlModel | None:
        if (live := self._intake.live()) != self._record.live:
            self._take_sensors(live)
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
        stretch = record.disturbance(first, self._estimate.arx)
        errors = (stretch.values - lines.values(first, now - first)) * stretch.weights[:, None]
        self._tracker.note(errors)
        errors = errors[:, : record.probes]
        slight = SLIGHT_ERROR * np.sum(abs(lines.amplitudes[:, : record.probes]) ** 2) / 2
        is_whole = stretch.weights.all()
        for at in range(0, now - first, LOOK_EVERY):
            part = slice(at, at + LOOK_EVERY)
            if len(known := errors[part] if is_whole else errors[part][stretch.weights[part] > 0]):
                watch.look(known, first + at > self._episode + YOUTH)
                ripe = not self._accused and first + at > self._episode + TRIAL
                upset = watch.surprised and (watch.shocked if self._accused else ripe)
                if upset and (power := np.sum(known**2) / len(known)) > slight:
                    if not self._publisher.dynamics:
                        self._forget(now)
                        return False
                    text = f"the controller is {RELEARNING}"
                    self._events.append(ControlEvent("relearning", first + at, text))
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
        if self._accused:
            estimate, tracker.lines = self._try(self._accused, now)
        else:
            estimate, tracker.lines = self._as_path(now) or self._with_poles()
            if age >= YOUTH:
                tracker.lengthen(estimate.arx, age)
        # The first rows of an episode still remember what came before it.
        tracker.first = max(tracker.first, self._episode + min(len(estimate.arx.a), age // 3))
        if not is_clear(estimate, age, bool(self._start)):
            self._publisher.withdraw()
        elif (
            not self._publisher.take(estimate, tracker.lines, bool(self._start))
            and self._publisher.dynamics
        ):
            estimate, tracker.lines = self._estimate or estimate, lines
        self._estimate, self._identified, self._is_urgent = estimate, now, False
        share = PATH_SHARE if estimate.bare else IDENTIFY_SHARE
        self._identify_at = now + min(max(age // share, SOONEST), LATEST_IDENTIFICATION)
        return estimate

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

    def _with_poles(self) -> choices.Choice:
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
            self._events.append(ControlEvent(verdict, now - 1, VERDICTS[verdict]))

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
            remark = "no input has moved a probe clearly" if is_late else None
        memory = max(self._tracker.memory, FIRST_FIT)
        return self._publisher.model(
            self._tracker.lines, memory, error, remark, tuple(self._events)
        )

"""Chooses between two models of the plant, each with the lines that suit it."""

from typing import NamedTuple

import numpy as np

from streamcfsa.control.learning.colour import coloured
from streamcfsa.control.learning.estimate import SURE_DOUBT, Estimate
from streamcfsa.control.learning.identification import Identified
from streamcfsa.control.learning.lines import LineFit, fit_lines
from streamcfsa.control.learning.record import Record
from streamcfsa.control.learning.survey import WELL_KNOWN, Survey
from streamcfsa.control.spectrum import Lines

# In twice the log likelihood: the price of a parameter, of a line, and of a sample, the last so
# that the old model stays unless the new one's errors are a tenth smaller.
PARAMETER, LINE, SAMPLE = 3.0, 20.0, 0.1
# Responses differ when their first so many taps do, by this share of their energy (14 % in gain)
# and by so many times their variance.
COMPARED_TAPS, DIFFERENT, BEYOND_DOUBT = 32, 0.02, 10.0
# Impulse responses replace an ARX model if they leave at most the first of these times its errors'
# power, and stay up to the second. While they are in doubt they must do better than the third.
AS_GOOD, CLEARLY_WORSE, BETTER = 1.05, 1.25, 0.8


class Choice(NamedTuple):
    estimate: Estimate
    lines: Lines


def old_or_new(record: Record, old: Choice, new: Identified) -> Choice:
    """A likelihood-ratio test, on the samples to which `new` was fitted."""
    rows = len(new.fit.errors)

    def cost(fit: LineFit) -> float:
        return rows * float(np.mean(np.log(fit.noise)))

    stretch = record.disturbance(record.samples - rows, old.estimate.arx)
    fits = (fit_lines(guess, stretch, 3) for guess in (old.lines, Lines.none(record.sensors)))
    kept = min(fits, key=lambda fit: cost(fit) + LINE * len(fit.lines))
    own = fit_lines(new.fit.lines, record.disturbance(stretch.first, new.estimate.arx), 0)
    bar = cost(own) + PARAMETER * new.estimate.freedom + LINE + SAMPLE * rows
    if cost(kept) <= bar:
        return Choice(old.estimate, kept.lines)
    if old.estimate.bare:
        # The same path, under a disturbance of another colour.
        again, lines = coloured(record, old.estimate, new.fit.lines, rows, stretch.first)
        if cost(fit := fit_lines(lines, record.disturbance(stretch.first, again.arx), 0)) <= bar:
            return Choice(again, fit.lines)
    return Choice(new.estimate, new.fit.lines)


def responses_differ(old: Estimate, new: Estimate, probes: int) -> bool:
    count = max(COMPARED_TAPS, int(np.argmax(np.sum(old.arx.b**2, axis=(1, 2)))) + COMPARED_TAPS)
    before, after = old.arx.taps(count)[:, :probes], new.arx.taps(count)[:, :probes]
    share = DIFFERENT + min(BEYOND_DOUBT * (old.doubt + new.doubt), 0.2)
    return bool(np.sum((after - before) ** 2) > share * np.sum(before**2))


def is_as_good(new: Estimate, old: Estimate) -> bool:
    """Whether it is as sure and predicts as well, or else predicts far better."""
    errors = float(np.mean(new.noise / old.noise))
    return errors < BETTER**2 or (errors < CLEARLY_WORSE and new.doubt < CLEARLY_WORSE * old.doubt)


def is_path_better(survey: Survey, current: Estimate | None) -> bool:
    """Impulse responses feed back no sensor noise, and outlast a change of the disturbance."""
    if not (survey.estimate and survey.is_clear):
        return False
    if current and current.bare:
        return survey.estimate.doubt < WELL_KNOWN or survey.against_poles < CLEARLY_WORSE
    is_ready = survey.estimate.doubt < WELL_KNOWN
    return survey.against_poles < (AS_GOOD if is_ready else BETTER)


def is_path_hopeless(survey: Survey, current: Estimate | None) -> bool:
    return _has_slow_poles(current) and CLEARLY_WORSE < survey.against_poles < np.inf


def _has_slow_poles(estimate: Estimate | None) -> bool:
    is_sure = estimate and not estimate.bare and estimate.doubt < SURE_DOUBT
    return bool(estimate and is_sure and not estimate.arx.settles())

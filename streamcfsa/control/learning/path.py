"""Fits one sensor's impulse responses, of any delay and length, behind a coloured disturbance.

The model is y = Σ taps ∗ inputs + v, where an autoregression whitens v. Tones and rumble are then
v's affair, and no part of the path. Each round is one Gauss-Newton step of the prediction error
method: Ljung, System Identification, 2nd edition, §10.2.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import convolve
from scipy.special import chdtri

from streamcfsa.control.learning.gram import lagged_gram
from streamcfsa.control.learning.regression import lag_groups
from streamcfsa.control.learning.relevance import posterior
from streamcfsa.control.learning.spans import (
    TAIL,
    affordable,
    hull,
    lag_scores,
    widened,
    with_margins,
)
from streamcfsa.control.learning.tones import steady_waves
from streamcfsa.control.learning.uncertainty import diagonal_sums
from streamcfsa.model.arrays import Array

# The autoregression has a lag for so many samples, up to so many.
ROWS_PER_LAG, MOST_WHITENING = 6, 512
ROWS_PER_UNKNOWN, PASSES = 2.0, 4
# Rounds go on while they bring the noise down by this share or move the taps, up to so many, and
# until they have solved for so many unknowns in all.
PROGRESS, MOST_ROUNDS, UNKNOWNS_SOLVED = 0.15, 4, 1200
# The whitening hides a tone if it leaves less than this share of its size.
NOTCHED = 0.5
# A step has misled if it leaves this many times the noise that it promised.
MISLED = 1.5
# A span's lags share priors in so many groups, of at least so many.
GROUPS, SMALLEST_GROUP = 24, 4
# A group stays while the data decide this share of it. Doubt about a faint tail counts too.
FAINT = 0.03
# But it holds the span open only if noise would match it with less than this chance.
FALSE_GROUP = 1e-3
# The fit is made again if the lags far from those are more than this share of the others.
STRAY = 0.1
# What rings on beyond a span may have so many times the energy of the span's last part, and is
# known no finer than these lags resolve.
UNSEEN, UNSEEN_LAGS = 2.0, 48
# Rows count by the power of their block of so many, if that is above the median.
WEIGHED = 32
# The very first have no past to be whitened with.
UNPRIMED = 16


class Path(NamedTuple):
    taps: Array
    """(inputs, lags): the actuators', then the reference sensors'."""
    spans: tuple[range, ...]
    whitening: Array
    spread: Array
    """(actuators, lags): the sums along the diagonals of their covariance."""
    noise: float = 0.0
    freedom: float = 0.0
    clarity: float = 0.0

    @classmethod
    def unknown(cls, actuators: int, references: int) -> "Path":
        count = actuators + references
        return cls(np.zeros((count, 1)), (range(0),) * count, np.ones(1), np.zeros((actuators, 1)))

    def differs_from(self, other: "Path") -> bool:
        """By more than its own variance explains."""
        count, lags = len(self.spread), min(self.taps.shape[1], other.taps.shape[1])
        change = self.taps[:count, :lags] - other.taps[:count, :lags]
        return bool(np.sum(change**2) > 2 * self.spread[:, 0].sum())

    def effect(self, inputs: Array) -> Array:
        """Of as many of its (inputs, time) as are given."""
        total: Array = np.zeros(inputs.shape[1])
        for taps, signal in zip(self.taps, inputs, strict=False):
            total += filtered(taps, signal) if taps.any() else 0
        return total


class PathFit:
    """`inputs` is (inputs, time). Only the `known` samples count; those before give the past."""

    def __init__(
        self, readings: Array, inputs: Array, known: Array, longest: int | None, most: int
    ) -> None:
        """`longest` bounds the actuators' lags, and `most` the number of unknowns."""
        self._rows = int(np.count_nonzero(known))
        self._readings = readings - readings[known].mean()
        self._inputs, self._known, self._longest = inputs, known, longest
        self._lags = min(self._rows // ROWS_PER_LAG, MOST_WHITENING)
        self._room = min(self._rows / ROWS_PER_UNKNOWN, most) - self._lags
        self._weights, self._waves = known.astype(float), np.zeros((0, len(known)))

    def fitted(self, path: Path) -> Path:
        """In rounds, each with the spans widened to wherever the errors still follow an input."""
        self._weights = (self._known & (np.arange(len(self._known)) >= self._lags)).astype(float)
        self._waves = steady_waves(self._rest(path), self._known)
        self._rows = max(int(np.count_nonzero(self._known)) - len(self._waves), 2 * self._lags)
        path = self._recoloured(path)
        if path.taps.any() and any(_is_notched(path.whitening, wave) for wave in self._waves):
            # An error in the path makes a tone waver. The whitening notches that, and so hides it.
            plain = self._round(path._replace(whitening=np.ones(1)), True)[1]
            path = min(path, plain, key=lambda candidate: candidate.noise)
        for turn in range(1, MOST_ROUNDS + 1):
            old, (before, path) = path, self._round(path)
            is_moving = path.noise < (1 - PROGRESS) * before or path.differs_from(old)
            if not is_moving or turn * path.freedom > UNKNOWNS_SOLVED:
                break
        return path

    def _round(self, path: Path, is_held: bool = False) -> tuple[float, Path]:
        """The errors' power before it, and its result. A whitening that `is_held` has no slopes."""
        rest, lags, count = self._rest(path), self._lags, len(path.spread)
        errors = filtered(path.whitening, rest)
        if len(waves := self._waves):
            errors -= (
                np.linalg.lstsq(
                    (waves * self._weights) @ waves.T, (waves * self._weights) @ errors
                )[0]
                @ waves
            )
        self._weights = weights = self._weighed(errors)
        whitened = np.array([filtered(path.whitening, signal) for signal in self._inputs])
        whitened -= (whitened @ weights / weights.sum())[:, None]
        scores = lag_scores(errors * weights, whitened)
        spans = affordable(
            widened(path.spans, scores, count, self._longest, self._rows), self._room, count
        )
        signals = np.vstack([rest + path.effect(whitened), rest, whitened])
        before, found = float(errors**2 @ weights) / self._rows, []
        if not is_held:
            gram = lagged_gram(signals, [range(1), range(1, lags + 1), *spans], weights, waves)
            found.append(self._recoloured(step := self._step(gram, spans, count)))
            if found[0].noise <= MISLED * step.noise:
                return before, found[0]._replace(noise=step.noise)
        # Far from the optimum, the whitening's slopes stand in for the path. So hold it fixed.
        signals[0] += filtered(path.whitening, rest) - rest
        gram = lagged_gram(signals, [range(1), range(0), *spans], weights, waves)
        found.append(self._recoloured(self._step(gram, spans, count)))
        return before, min(found, key=lambda candidate: candidate.noise)

    def _step(self, gram: Array, spans: tuple[range, ...], count: int) -> Path:
        lags = len(gram) - 1 - sum(map(len, spans))
        owners = np.repeat(np.arange(-1, len(spans)), [lags, *map(len, spans)])
        places = np.concatenate([range(1, lags + 1), *spans]).astype(int)
        if not len(places):
            return Path.unknown(count, len(spans) - count)
        groups = _groups(lags, spans, count)
        found = posterior(gram, np.append(0, owners + 2), groups, self._rows, PASSES, FAINT)
        members, is_clear = groups[found.kept], np.zeros(groups[-1] + 1, bool)
        for group in np.unique(members[owners[found.kept] >= 0]):
            chosen = members == group
            is_clear[group] = found.significance(chosen)[0] > chdtri(chosen.sum(), FALSE_GROUP)
        clear = [hull(places[(owners == at) & is_clear[groups]]) for at in range(len(spans))]
        # Far from any clear lag, an input with little dither in it fits tones by vast weights.
        reach = [range(lags + 1), *with_margins(clear, count)]
        starts, stops = np.array([(span.start, span.stop) for span in reach])[owners + 1].T
        near = (starts <= places) & (places < stops)
        if np.count_nonzero(~near[found.kept]) > STRAY * np.count_nonzero(near):
            narrowed = [hull(places[(owners == at) & near]) for at in range(len(spans))]
            chosen = np.append(True, near)
            return self._step(gram[np.ix_(chosen, chosen)], tuple(narrowed), count)
        table = np.zeros((len(spans) + 1, places.max() + 1))
        table[owners + 1, places] = found.weights[:, 0]
        owners, places, noise = owners[found.kept], places[found.kept], float(found.noise[0])
        taps = table[1:, : places[owners >= 0].max(initial=0) + 1]
        sums = [
            diagonal_sums(found.covariance[np.ix_(own, own)], places[own], taps.shape[1])
            for own in np.equal.outer(range(count), owners)
        ]
        spread = noise * np.array(sums) + _unseen(taps[:count], spans[0])
        clarity = found.clarity((owners >= 0) & (owners < count), 1)
        return Path(taps, tuple(clear), np.ones(1), spread, noise, found.decided.sum(), clarity)

    def _rest(self, path: Path) -> Array:
        rest: Array = self._readings - path.effect(self._inputs)
        rest -= rest[self._known].mean()
        return rest

    def _recoloured(self, path: Path) -> Path:
        gram = lagged_gram(
            self._rest(path)[None], [range(self._lags + 1)], self._weights, self._waves
        )
        ridge = (1e-10 * gram[0, 0] + 1e-300) * np.eye(self._lags)
        whitening = np.append(1, -np.linalg.solve(gram[1:, 1:] + ridge, gram[1:, 0]))
        left = max(whitening @ gram @ whitening, ridge[0, 0])
        freedom = max(path.freedom, self._lags)
        return path._replace(whitening=whitening, noise=float(left / max(self._rows - freedom, 1)))

    def against_poles(self, path: Path, own_lags: int, input_lags: int) -> float:
        """The path's expected errors over those of a short ARX model, as a ratio of powers."""
        count, own_lags = len(path.spread), min(own_lags, self._lags)
        spans = [range(own_lags + 1), *[range(input_lags)] * count]
        spans += [range(1, own_lags + 1)] * (len(self._inputs) - count)
        gram = lagged_gram(
            np.vstack([self._readings, self._inputs]), spans, self._weights, self._waves
        )
        owners = np.repeat(np.arange(len(spans)), [len(span) for span in spans])
        groups = np.concatenate([lag_groups(own_lags), *(lag_groups(len(s)) for s in spans[1:])])
        groups = np.unique(groups * len(spans) + owners[1:], return_inverse=True)[1]
        rival = posterior(gram, owners, groups, self._rows, PASSES)
        theirs = float(rival.noise[0] * (self._rows + rival.decided.sum()))
        return path.noise * (self._rows + path.freedom) / theirs

    def _weighed(self, errors: Array) -> Array:
        known = self._known & (np.arange(len(errors)) >= UNPRIMED)
        blocks = np.arange(len(errors)) // WEIGHED
        counts = np.bincount(blocks, known)
        powers = np.bincount(blocks, known * errors**2) / counts.clip(1)
        usual = np.median(powers[counts > 0]) + 1e-300
        weights: Array = known * (usual / np.maximum(powers, usual))[blocks]
        return weights


def filtered(taps: Array, signal: Array) -> Array:
    """From rest."""
    method = "fft" if len(taps) > 400 else "direct"
    result: Array = convolve(signal, taps, method=method)[: len(signal)]  # type: ignore[call-overload]
    return result


def _is_notched(whitening: Array, wave: Array) -> bool:
    last = wave[-2 * len(whitening) - 64 :]
    return bool(np.std(np.convolve(last, whitening, "valid")) < NOTCHED * np.std(last))


def _groups(lags: int, spans: tuple[range, ...], actuators: int) -> Array:
    groups, first = [lag_groups(lags)], 0
    for at, span in enumerate(spans):
        if span:
            first = first if 0 < at < actuators else np.concatenate(groups).max(initial=-1) + 1
            groups.append(first + np.arange(len(span)) // max(len(span) // GROUPS, SMALLEST_GROUP))
    return np.concatenate(groups)


def _unseen(taps: Array, span: range) -> Array:
    """As a spread. It is slight if the span has outlasted the ringing."""
    last = taps[:, span.stop - int(TAIL / (1 + TAIL) * len(span)) :]
    lags, spread = min(last.shape[1], UNSEEN_LAGS), np.zeros_like(taps)
    for lag in range(lags):
        products = last[:, lag:] * last[:, : last.shape[1] - lag]
        spread[:, lag] = UNSEEN * (1 - lag / lags) * products.sum(axis=1)
    return spread

"""The experts together: each is scored on what came after its fit, and refitted by its merit."""

import math
from contextlib import suppress
from typing import Annotated, Self

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.channels.past import Past
from streamcfsa.online.experts.across import Across
from streamcfsa.online.experts.autoregression import ROWS_PER_TAP, Autoregression
from streamcfsa.online.experts.cycles import Cycles
from streamcfsa.online.experts.expert import Context
from streamcfsa.online.experts.last_value import LastValue
from streamcfsa.online.experts.modes import WINDOW
from streamcfsa.online.experts.parts.recursion import LONGEST
from streamcfsa.online.experts.replay import Replay
from streamcfsa.online.experts.seats import PLACES, SEATS, AnyExpert, stand_in
from streamcfsa.online.fit import HINDSIGHT, HORIZONS, Intervals, Model
from streamcfsa.online.fitting.calibration import calibrate
from streamcfsa.online.fitting.combiner import FEWEST_TRIALS, Verdict, combine, interpolated
from streamcfsa.online.fitting.cycle.lock import SPANS
from streamcfsa.online.fitting.ledger import Ledger
from streamcfsa.online.fitting.ration import LONGEST_ROUND, ROUND
from streamcfsa.online.samples.missing import (
    CHANCE,
    ROUNDING,
    average,
    extent,
    median,
    present_rows,
)
from streamcfsa.online.samples.outliers import BOUNDS, calm_start, despiked
from streamcfsa.online.samples.recent import LATELY, Recent
from streamcfsa.online.samples.slow import coverage, thick
from streamcfsa.online.samples.spans import LONGEST_PAST, SHORTEST_SPAN, span_of
from streamcfsa.online.samples.trail import Trail
from streamcfsa.runtime.shapes import Count, Shape

CYCLES, MODES, RECENT, STEPS, LEVELS, ACROSS, REPLAY, LAST = (
    PLACES[name]
    for name in ("cycles", "modes", "recent", "steps", "levels", "across", "replay", "last")
)
# Each round tries the experts from this many origins.
ORIGINS = 16
# A fit serves until what it saw has grown by this share...
GROWTH = 0.4
# ...or, unless the stream is settled, for its seat's number of rounds; so many fewer if long ones.
CHEAP_ROUNDS = 4
# An expert with less than this share is refitted so many times more rarely; the modes twice
# that, once their window is long enough to be costly.
IDLE_SHARE, IDLE = 0.05, 3
# The samples since a round are judged stale by the newest so many, against as many before it.
WATCHED_ROWS = 128
# An expert that leaves less than this share of the cycles' noise has seen what they cannot.
UNEXPLAINED = 0.8


class Panel(msgspec.Struct):
    ledger: Ledger
    experts: list[AnyExpert | None]
    fitted: list[Count]
    """When each expert was."""
    shares: list[float]
    merits: list[float]
    """The largest share of each since its fit."""
    bounds: Annotated[Array, Shape("2 rank")]
    changed: Count
    """When the present regime began."""
    scored: Count
    settled: bool = False
    """Whether every channel is forecast down to its noise."""
    dormant: bool = False
    """Whether the cycles leave only white noise, so that no other expert could do better."""
    usual: Annotated[Array, Shape("rank", gaps=True)] | None = None
    """The mean square error of the `recent` expert on the samples before the last round."""
    pace: Count = ROUND
    """The longest that a round now lasts, unless the stream is settled."""

    @classmethod
    def empty(cls, rank: int, changed: int, now: int) -> Self:
        experts: list[AnyExpert | None] = [*[None] * LAST, LastValue()]
        ledger, bounds = Ledger.empty(rank, len(SEATS)), np.zeros((2, rank))
        shares = [1.0] * len(SEATS)
        return cls(ledger, experts, [0] * len(SEATS), shares, shares.copy(), bounds, changed, now)

    @property
    def is_sound(self) -> bool:
        lengths = {len(self.experts), len(self.fitted), len(self.shares), len(self.merits)}
        if not lengths == {len(SEATS)} == {self.ledger.trials.shape[3] - 1}:
            return False
        pairs = zip(self.experts, SEATS, strict=True)
        return bool(self.experts[LAST]) and all(not e or isinstance(e, s.kind) for e, s in pairs)

    def spacing(self, seat: int, age: int, period: float) -> int:
        """How long a fit serves that saw `age` samples."""
        # Scoring is what costs most in a round, so a cheap fit is redone in each long one.
        rounds, shortest = SEATS[seat].rounds, SHORTEST_SPAN * 0.75
        longest = max(max(ROUND, period / 4) * rounds, self.pace * max(rounds - CHEAP_ROUNDS, 1))
        # Few channels cost little to fit, and can be kept fresher.
        growth, size = GROWTH, min(math.sqrt(self.bounds.shape[1]), 2.5)
        if self.scored < 0.75 * ROUND and seat not in (CYCLES, LEVELS, ACROSS, REPLAY):
            # At the very start every sample teaches much.
            growth, shortest = GROWTH / 2.8 * size, FEWEST_TRIALS * size
        elif self.dormant:
            growth, longest = GROWTH * (1 + (age > WINDOW)), max(2 * LONGEST_PAST, 16 * period)
        elif seat == CYCLES and age < SPANS * period:
            growth /= 2
        elif seat not in (CYCLES, MODES):
            growth *= size / 2
        if self.settled:
            longest = max(longest, WINDOW / 4)
        idle = seat not in (CYCLES, LAST) and self.merits[seat] < IDLE_SHARE
        rarity = IDLE * (1 + (seat == MODES and age > WINDOW / 4)) if idle else 1
        return math.ceil(min(max(growth * age, shortest), longest) * rarity)

    def score(self, trail: Trail, inputs: Trail, period: float, pooled: bool, calm: bool) -> None:
        """Try the experts on the samples since the last round, which none of them has seen."""
        first = max(self.scored, trail.stop - LONGEST_ROUND, trail.start + 1)
        # Irregular, so that the origins do not keep to one phase of a cycle.
        places = np.arange(ORIGINS) + (self.ledger.issued + np.arange(ORIGINS)) * 0.618 % 1
        origins = np.unique(first + (places * (trail.stop - first) / ORIGINS).astype(np.int64))
        truth = thick(trail.since(self.scored - LATELY))
        seen = truth.at(origins - 1)
        origins = origins[~np.isnan(seen).all(axis=1) & (origins < trail.stop)]
        steps = HORIZONS[: np.searchsorted(HORIZONS, max(ROUND, 2 * period))]
        recent = Recent(trail.since(first - max(e.reach for e in self.experts if e)))
        recent.inputs = inputs
        made = {s: e.forecast(recent, origins, steps) for s, e in enumerate(self.experts) if e}
        forecasts = np.array([made[stand_in(seat, made)] for seat in range(len(SEATS))])
        # Within the bounds, or no further out than the last value, as the forecaster holds them.
        low, high = self.bounds[..., None]
        last = made[LAST][..., :1]
        np.fmin(np.fmax(forecasts, np.fmin(low, last), forecasts), np.fmax(high, last), forecasts)
        if any(expert.uses_inputs for expert in self.experts if expert):
            # The inputs of later samples are not known here.
            forecasts += np.where(origins[:, None, None] + steps > trail.stop, np.nan, 0)
        self.ledger = self.ledger.entered(origins, forecasts, truth)
        self.scored = trail.stop
        # Few origins fall on a cycle's edges, and one that does would pass for a break.
        if not calm and (change := self._change(len(origins), period, pooled)) is not None:
            self.restart(change, 0)

    def is_stale(self, past: Past) -> bool:
        """Whether the newest samples are out of bounds, or far less predictable than before."""
        trail, recent = past.since(past.now - WATCHED_ROWS), self.experts[RECENT]
        rows = trail.since(self.scored).rows
        if np.count_nonzero((rows < self.bounds[0]) | (rows > self.bounds[1]), axis=0).max() > 2:
            return True
        # Where replay leads, the stream is not linear, and a recursion's stumbles are no news.
        is_linear = self.shares[REPLAY] <= 0.5
        if not (is_linear and isinstance(recent, Autoregression)) or self.usual is None:
            return False
        ratios = _mean_square_errors(recent, trail.last(len(rows) + recent.reach)) / self.usual
        return bool(average(np.log(ratios)) > math.log(CHANCE))

    def outdoes(self, noise: Array) -> bool:
        """Whether some expert has lately foretold most of what the cycles take for noise."""
        trials, across = self.ledger.trials[:, :1, -ORIGINS:], self.experts[ACROSS]
        if isinstance(across, Across) and (across.noise + ROUNDING < UNEXPLAINED * noise).any():
            return True
        if trials.shape[1:3] != (1, ORIGINS):
            return False
        squares = (trials[:, 0, :, :-1] - trials[:, 0, :, -1:]).swapaxes(0, 1) ** 2
        best = np.fmin.reduce(median(squares), axis=1) + ROUNDING**1.5
        return bool(average(np.log((noise + ROUNDING**1.5) / best)) > 2 * math.log(CHANCE))

    def restart(self, changed: int, forgotten: int) -> None:
        """A new regime began at `changed`. Trials from before `forgotten` no longer count."""
        self.changed, self.settled = changed, False
        self.ledger = self.ledger.since(forgotten)

    def reframe(self, offset: Array, matrix: Array) -> None:
        """Move to the coordinates offset + old @ matrix, in which all must be fitted anew."""
        self.ledger, self.bounds = self.ledger.mapped(offset, matrix), np.zeros((2, len(offset)))
        self.experts[:LAST], self.fitted = [None] * LAST, [0] * len(SEATS)

    def seat(self, cycles: Cycles | None, fitted: int) -> None:
        """The lock fits the cycles. A long one reaches further than the recent past does."""
        if cycles and not self.experts[CYCLES] and cycles.parts[0].period > ROUND:
            # A long cycle would be judged for long by what stood in for it.
            self.ledger = self.ledger.revised(CYCLES, self.scored, cycles.at)
        self.merits[CYCLES] *= fitted == self.fitted[CYCLES]
        self.experts[CYCLES], self.fitted[CYCLES] = cycles, fitted
        if cycles:
            low, high = (
                sum(np.array([p.table.min(0), p.table.max(0)]) for p in cycles.parts)
                + 0 * self.bounds
            )
            self.bounds = np.array([np.fmin(self.bounds[0], low), np.fmax(self.bounds[1], high)])

    def is_due(self, seat: int, now: int, period: float, oldest: int = 0) -> bool:
        """Those that describe one regime start afresh with it; others see all from `oldest`."""
        age = max(self.fitted[seat] - (self.changed if seat in (MODES, RECENT) else oldest), 0)
        return now >= self.fitted[seat] + self.spacing(seat, age, period) or not age

    def refit(self, trail: Trail, inputs: Trail, period: float, pooled: bool) -> None:
        """Those whose turn has come, other than the cycles."""
        now, present = trail.stop, present_rows(trail.rows)
        # After a long gap the old fits know more than the few samples since.
        thin = coverage(present[-LONGEST:]) < 0.25
        trail = trail.since(trail.start + int(present.argmax()))
        regime = trail.since(min(self.changed, now - SHORTEST_SPAN))
        middle, reach = extent(trail.last(ROWS_PER_TAP * LONGEST).rows)
        reach = (BOUNDS + ROUND / 2 / len(trail.rows)) * reach + ROUNDING
        if not thin or not self.bounds.any():
            self.bounds = np.stack([middle - reach, middle + reach])
        moves = present.sum() >= SHORTEST_SPAN / 2 and extent(trail.rows[:-1])[1].any()
        context = Context(trail, regime, period, inputs)
        for seat, row in enumerate(SEATS[:LAST]):
            if row.fit is None:
                continue
            old = self.experts[seat]
            due = not thin and (seat == RECENT or self.is_due(seat, now, period, trail.start))
            if self.dormant and seat not in (RECENT, ACROSS) and (pooled or not row.stands_by):
                self.experts[seat], self.fitted[seat] = None, 0
            elif moves and (due or not self.fitted[seat]):
                self.experts[seat], self.fitted[seat], self.merits[seat] = None, now, 0.0
                with suppress(np.linalg.LinAlgError):
                    self.experts[seat] = row.fit(context, old)
        recent, watched = self.experts[RECENT], trail.last(WATCHED_ROWS)
        self.usual = None
        if isinstance(recent, Autoregression) and len(watched.rows) >= 2 * recent.reach:
            self.usual = _mean_square_errors(recent, watched)

    def judge(
        self, now: int, presumed: int, pooled: bool, period: float
    ) -> tuple[Verdict, Intervals | None]:
        errors, times = self.ledger.errors(), self.ledger.times
        # The experts were worse when they had seen less of the regime.
        recency = np.maximum((times - self.changed + 1) / (now - self.changed + 1), 0.05) ** 2
        seated = np.array([expert is not None for expert in self.experts])
        seated[MODES:] &= not self.dormant
        verdict = combine(errors, now - times, recency, seated, presumed, pooled)
        self.settled = verdict.settled
        self.shares = verdict.weights[: max(len(verdict.weights) - 1, 1)].mean(axis=(0, 1)).tolist()
        self.merits = np.maximum(self.merits, self.shares).tolist()
        weights = interpolated(verdict.horizons, verdict.weights, self.ledger.horizons)
        combined = (errors @ weights.swapaxes(0, 1)[..., None].astype(errors.dtype))[..., 0]
        if not combined.size:
            return verdict, None
        return verdict, calibrate(combined, times, verdict.emphasis, verdict.flat, period)

    def model(
        self, past: Past, trail: Trail, verdict: Verdict, intervals: Intervals, young: bool
    ) -> Model:
        used = set(np.flatnonzero(verdict.weights.any(axis=(0, 1))).tolist())
        # Cycles that forecast alone spare a wide stream the projection of each sample.
        if not (self.dormant and past.is_wide):
            used |= {seat for seat, row in enumerate(SEATS) if row.stands_by}
        reach = max(expert.reach for seat in used if (expert := self.experts[seat]))
        # The cycles go along in any case, since they describe the stream.
        going = {s: expert for s in sorted({CYCLES, *used}) if (expert := self.experts[s])}
        horizons, weights = verdict.horizons.astype(float), verdict.weights[..., list(going)]
        recent = Trail(trail.last(max(reach, LATELY) + HINDSIGHT).rows.copy(), trail.stop)
        experts, frame = tuple(going.values()), past.coordinates
        return Model(frame, experts, horizons, weights, self.bounds, intervals, recent, young)

    def _change(self, new: int, period: float, pooled: bool) -> int | None:
        """The time of a break, if one of the newest origins erred far more than any before."""
        trials = self.ledger.trials[:, :2]
        if trials.shape[2] < new + 2 * ORIGINS or not new:
            return None
        squares = average((trials[..., :-1] - trials[..., -1:]) ** 2, axis=1, empty=np.nan)
        squares = (squares.sum(axis=0)[None] if pooled else squares) + ROUNDING**1.5
        leader = average(np.log(squares[:, :-new]), axis=1).argmin(axis=1)
        squares = squares[np.arange(len(squares)), :, leader]
        # A break must not hide the next, once a few cycles have shown that it was no pulse.
        since = self.ledger.times[:-new] > self.changed + span_of(period)
        passed = period > 1 and self.ledger.times[-new] > self.changed + 3 * span_of(period)
        earlier = squares[:, :-new][:, since if passed and since.sum() >= ORIGINS else slice(None)]
        worst = np.fmax.reduce(earlier[:, -4 * ORIGINS :], axis=1, keepdims=True)
        breaks = average(np.log1p(squares[:, -new:] / worst)) > math.log(2 * CHANCE)
        return int(self.ledger.times[-new:][breaks.argmax()]) + 1 if breaks.any() else None


def usable(past: Past, most: float = math.inf) -> Trail:
    """The past that the experts see: without spikes, and without a far louder beginning."""
    trail = past.since(past.now - int(min(Replay.reach_at(past.coordinates.rank), most)))
    rows = despiked(trail.rows)
    return Trail(rows[calm_start(rows) :], trail.stop)


def _mean_square_errors(expert: Autoregression, trail: Trail) -> Array:
    return average(expert.recursion.errors(trail.rows) ** 2 + ROUNDING**1.5, empty=np.nan)

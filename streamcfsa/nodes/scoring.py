"""Forecasts against the truth, beside holding the last value."""

import math
from collections.abc import Sequence

import numpy as np

from streamcfsa.stream.messages import MOST_SCORED_CHANNELS, Numbers


class Errors:
    """Mean squared errors by horizon: row 0 the forecast's, row 1 the baseline's."""

    def __init__(self, horizons: int) -> None:
        self._sums = [[0.0] * horizons, [0.0] * horizons]
        self._counts = [0] * horizons

    def __bool__(self) -> bool:
        return any(self._counts)

    def add(self, horizon: int, forecast: float, baseline: float) -> None:
        self._sums[0][horizon] += forecast
        self._sums[1][horizon] += baseline
        self._counts[horizon] += 1

    def relative_to(self, variance: float) -> list[Numbers]:
        return [
            tuple(
                math.sqrt(total / count / variance) if count and variance > 0 else None
                for total, count in zip(sums, self._counts, strict=True)
            )
            for sums in self._sums
        ]


class Spread:
    """The variance of the stream about each channel's mean, pooled over the channels."""

    def __init__(self, first: np.ndarray) -> None:
        # Sums are taken about a first state, so that a large offset costs no precision.
        self._origin = first.copy()
        self._sums = np.zeros_like(first)
        self._missing = np.zeros(len(first))
        self._squares = 0.0
        self._states = 0

    def add(self, values: np.ndarray) -> bool:
        """Return whether the state was complete."""
        offsets = values - self._origin
        square = np.vdot(offsets, offsets).real
        complete = not math.isnan(square)
        if not complete:
            self._origin = np.where(np.isnan(self._origin), values, self._origin)
            self._missing += np.isnan(values)
            offsets = np.nan_to_num(values - self._origin)
            square = np.vdot(offsets, offsets).real
        self._sums = self._sums + offsets
        self._squares += float(square)
        self._states += 1
        return complete

    def variance(self) -> float:
        counts = self._states - self._missing
        about_mean = self._squares - np.sum(abs(self._sums) ** 2 / np.maximum(counts, 1))
        return float(about_mean / max(counts.sum(), 1))


class Scoreboard:
    """Totals run from the newest `restart`, or from the start while there has been none."""

    def __init__(self, horizons: Sequence[int], channels: int) -> None:
        self._horizons = horizons
        self._scored = scored_channels(channels)
        # Slot seq % length holds (seq, the forecasts made then, the last value then).
        self._made: list[tuple[int, np.ndarray, np.ndarray] | None] = [None] * max(horizons)
        self._held: np.ndarray | None = None
        self._spread: Spread | None = None
        self._since = 0
        self._total = Errors(len(horizons))
        self._recent = Errors(len(horizons))
        self._earlier: list[Numbers] = [(), ()]

    def restart(self, seq: int) -> None:
        """Total only the forecasts made from `seq` on."""
        self._earlier = self.total()
        self._since = seq
        self._total = Errors(len(self._horizons))
        self._spread = None

    def awaited(self, first: int, stop: int) -> list[int]:
        """Those of these samples that have been forecast."""
        targets = {made[0] + step for made in self._made if made for step in self._horizons}
        return sorted(target for target in targets if first <= target < stop)

    def score(
        self, seq: int, values: np.ndarray, forecasts: np.ndarray | None
    ) -> tuple[Numbers, Numbers]:
        """Score the earlier forecasts of this sample, and keep any made now."""
        if self._scored is not None:
            values = values.take(self._scored)
            forecasts = None if forecasts is None else forecasts.take(self._scored, axis=1)
        ours: list[float | None] = [None] * len(self._horizons)
        theirs = ours.copy()
        for index, horizon in enumerate(self._horizons):
            made = self._made[(seq - horizon) % len(self._made)]
            if made and made[0] == seq - horizon:
                squares = _mean_squares(made[1][index] - values, made[2] - values)
                if squares:
                    self._recent.add(index, *squares)
                    if made[0] >= self._since:
                        self._total.add(index, *squares)
                    ours[index], theirs[index] = math.sqrt(squares[0]), math.sqrt(squares[1])
        self._spread = self._spread or Spread(values)
        if not self._spread.add(values) and self._held is not None:
            values = np.where(np.isnan(values), self._held, values)
        self._held = values
        self._made[seq % len(self._made)] = None if forecasts is None else (seq, forecasts, values)
        return tuple(ours), tuple(theirs)

    def total(self) -> list[Numbers]:
        """The forecast's and the baseline's rms errors, over the stream's standard deviation."""
        if not (self._total and self._spread):
            return self._earlier
        return self._total.relative_to(self._spread.variance())

    def take_recent(self) -> list[Numbers]:
        """Like `total`, for the samples since the last call."""
        recent, self._recent = self._recent, Errors(len(self._horizons))
        if not (recent and self._spread):
            return self.total()
        return recent.relative_to(self._spread.variance())


def scored_channels(channels: int) -> np.ndarray | None:
    """None for all, or else one from each equal block.

    An even stride could miss every other field of a flow.
    """
    if channels <= MOST_SCORED_CHANNELS:
        return None
    edges = np.arange(MOST_SCORED_CHANNELS + 1) * channels // MOST_SCORED_CHANNELS
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def _mean_squares(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float] | None:
    squares = float(np.vdot(ours, ours).real), float(np.vdot(theirs, theirs).real)
    if math.isnan(squares[0] + squares[1]):
        known = np.isfinite(ours) & np.isfinite(theirs)
        return _mean_squares(ours[known], theirs[known]) if 0 < known.sum() < len(known) else None
    return squares[0] / len(ours), squares[1] / len(ours)

"""The experts' forecasts from past origins, beside what then happened."""

from collections.abc import Callable
from typing import Annotated, Self

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.fit import HORIZONS
from streamcfsa.online.samples.trail import Trail
from streamcfsa.runtime.shapes import Count, Shape

# So many of the newest origins are kept; of twice as many every second, and so on, five times.
DENSE_ORIGINS = 40


class Ledger(msgspec.Struct, frozen=True):
    trials: Annotated[Array, Shape("rank horizons origins columns", gaps=True)]
    """A column for each expert, then one for the truth, which is NaN until it has come."""
    origins: Annotated[Array, Shape("origins 2", gaps=True)]
    """The time of each, and its serial number."""
    issued: Count = 0

    @classmethod
    def empty(cls, rank: int, experts: int) -> Self:
        return cls(np.empty((rank, 0, 0, experts + 1)), np.empty((0, 2)))

    @property
    def times(self) -> Array:
        return self.origins[:, 0].astype(np.int64)

    @property
    def horizons(self) -> Array:
        return HORIZONS[: self.trials.shape[1]]

    @property
    def is_sound(self) -> bool:
        return self.trials.shape[1] <= len(HORIZONS) and bool(np.isfinite(self.origins).all())

    def errors(self) -> Array:
        """(rank, horizons, origins, experts); NaN where there is none yet."""
        # Single precision is enough once the difference is taken, and twice as quick.
        errors = np.empty((*self.trials.shape[:3], self.trials.shape[3] - 1), np.float32)
        return np.subtract(self.trials[..., :-1], self.trials[..., -1:], out=errors)

    def since(self, start: int) -> "Ledger":
        kept = self.origins[:, 0] >= start
        return Ledger(self.trials[:, :, kept], self.origins[kept], self.issued)

    def mapped(self, offset: Array, matrix: Array) -> "Ledger":
        """In new coordinates, which are offset + old @ matrix."""
        trials = np.tensordot(matrix.T, self.trials, 1) + offset[:, None, None, None]
        return Ledger(trials, self.origins, self.issued)

    def revised(self, seat: int, now: int, values_at: Callable[[Array], Array]) -> "Ledger":
        """With a new fit's values as this seat's forecasts of all that is yet to come."""
        targets, trials = self.times + self.horizons[:, None] - 1, self.trials.copy()
        coming = np.nonzero((targets >= now) & ~np.isnan(trials[0, ..., seat]))
        trials[:, coming[0], coming[1], seat] = values_at(targets[coming]).T
        return Ledger(trials, self.origins, self.issued)

    def entered(self, origins: Array, forecasts: Array, truth: Trail) -> "Ledger":
        """With these (experts, origins, rank, horizons) forecasts, and all the truth so far."""
        issued, (rank, old, _, columns) = self.issued + len(origins), self.trials.shape
        serials = self.origins[:, 1].astype(np.int64) + 1
        dense = DENSE_ORIGINS * 64 // max(rank, 64)
        kept = np.flatnonzero(issued - serials < dense * np.minimum(serials & -serials, 2**5))
        count, shared = forecasts.shape[3], min(old, forecasts.shape[3])
        trials = np.full((rank, count, len(kept) + len(origins), columns), np.nan)
        trials[:, :shared, : len(kept)] = self.trials[:, :shared].take(kept, axis=2)
        trials[:, :, len(kept) :, :-1] = forecasts.transpose(2, 3, 1, 0)
        new = np.column_stack([origins, np.arange(self.issued, issued)])
        table = np.concatenate([self.origins[kept], new])
        targets = table[:, 0].astype(np.int64) + HORIZONS[:count, None] - 1
        due = np.nonzero((targets >= truth.start) & (targets < truth.stop))
        trials[:, due[0], due[1], -1] = truth.rows[targets[due] - truth.start].T
        return Ledger(trials, table, issued)

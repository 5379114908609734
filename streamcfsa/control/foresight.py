"""The oracle's knowledge of the disturbance, which leaves only the plant to be modelled."""

import numpy as np

from streamcfsa.model.arrays import Array


class Foresight:
    def __init__(self) -> None:
        self._future: Array | None = None
        self._given_at = 0

    def without_disturbance(self, measured: Array, future: Array | None, sample: int) -> Array:
        """`future` begins at the next sample. What no earlier one covers counts as missing."""
        earlier, row = self._future, sample - self._given_at - 1
        if future is not None:
            self._future, self._given_at = future, sample
        covered = earlier is not None and row < len(earlier)
        left = measured.copy()
        if earlier is not None and covered:
            left[: earlier.shape[1]] -= np.where(np.isfinite(earlier[row]), earlier[row], np.nan)
        else:
            left[:] = np.nan
        return left

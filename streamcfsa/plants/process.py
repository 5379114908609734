"""A process as its engineers write it down: a gain, a lag and a delay for each pairing."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError

LONGEST_DELAY = 10_000


class Process:
    """Output i is rest[i] + Σⱼ gain[i, j] · exp(−delay[i, j] s) / (lag[i, j] s + 1) · input j.

    Lags and delays are in samples, and each input is held for one.
    """

    def __init__(
        self,
        gain: ArrayLike,
        lag: ArrayLike,
        delay: ArrayLike = 0,
        rest: ArrayLike = 0.0,
        dt: float | None = None,
        names: Sequence[str] = (),
        units: Sequence[str] = (),
        seed: int = 0,
    ) -> None:
        self.dt, self.names, self.units = dt, names, units
        self._gains = np.array(gain, float, ndmin=2)
        if (shape := self._gains.shape)[2:]:
            raise InputError("gain needs a row for each output, and a column for each input")
        lags, delays = _fitted(lag, shape, "lag"), _fitted(delay, shape, "delay")
        if not lags.min() > 0:
            raise InputError("each lag must be above 0")
        if not (0 <= delays.min() <= delays.max() <= LONGEST_DELAY and not (delays % 1).any()):
            raise InputError(f"each delay must be a whole number from 0 to {LONGEST_DELAY}")
        self._poles, self._delays = np.exp(-1 / lags), delays.astype(int)
        self._rest, self._parts = _fitted(rest, shape[:1], "rest"), np.zeros(shape)
        self._sent = np.zeros((self._delays.max() + 1, shape[1]))

    def observe(self) -> np.ndarray:
        outputs: np.ndarray = self._rest + self._parts.sum(axis=1)
        return outputs

    def step(self, inputs: np.ndarray) -> None:
        if len(inputs) not in (0, count := self._sent.shape[1]):
            raise InputError(f"gain has {count} column(s), but there are {len(inputs)} actuators")
        self._sent = np.vstack([inputs if len(inputs) else np.zeros(count), self._sent[:-1]])
        arrived = self._gains * self._sent[self._delays, np.arange(count)]
        self._parts += (1 - self._poles) * (arrived - self._parts)


def _fitted(values: ArrayLike, shape: tuple[int, ...], name: str) -> np.ndarray:
    array = np.array(values, float)
    if array.size != 1 and array.shape != shape:
        raise InputError(f"{name} must be one number, or {' × '.join(map(str, shape))} of them")
    return np.broadcast_to(array, shape)

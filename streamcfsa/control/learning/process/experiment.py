"""The pulses with which a process is first moved. White dither would hardly show a slow plant."""

import numpy as np

from streamcfsa.control.learning.record import Record
from streamcfsa.control.model import OPENING
from streamcfsa.model.arrays import Array

# In half ranges, shared among the actuators: the first pulses near the target, those far from it,
# and the largest. An input held through an unknown delay must not overshoot by much.
GENTLE, BOLD, LARGEST = 0.01, 0.16, 0.5
# Pulses double in so many samples up to the bold size, in so many from there on, and in so many
# while the probes run away from the target.
QUICKLY, SLOWLY, URGENTLY = 48, 128, 12
# It listens for so many samples, or later for this share of its age, and holds each input for
# these multiples of that. In an even beat, a longer delay would pass for the opposite sign.
SHORTEST, OF_AGE, BEAT = 8, 1 / 8, (2, 1, 3, 2, 1, 1, 3)
# Over so many samples, in the rms of a probe's steps: an error that is far, and one that has grown.
JUDGED, FAR, GROWN = 32, 10.0, 4.0
# A probe moves by itself if it varies by this many times its noise before the first pulse. It is
# shaken at the second, if at that pace it would cover its error within so many samples.
RESTLESS, SHAKEN, SHAKEN_SAMPLES = 1.7, 3.0, 24


class Experiment:
    """One actuator at a time steps away from `centre`, or back. `bounds` is (lower, upper)."""

    def __init__(
        self,
        record: Record,
        first: int,
        centre: Array,
        bounds: Array,
        pulses: float,
        is_trial: bool,
    ) -> None:
        """The first `pulses` are at least so large. In a trial they start small, wherever it is."""
        self._record = record
        self.first, self._centre, self._bounds = first, centre, bounds
        self._turn = 0
        self._due = self._grown = first + SHORTEST
        self._sizes = np.full(len(centre), np.clip(pulses, GENTLE, LARGEST))
        self._offsets = np.zeros(len(centre))
        self._is_far = self.began_far = self.is_restless = self.is_shaken = False
        self._is_trial = is_trial

    @property
    def size(self) -> float:
        return float(self._sizes.max())

    @property
    def dither(self) -> float:
        """White dither tells the inputs' doing from a wave, and readies the other learner."""
        return OPENING / len(self._centre) * (self.is_restless and not self._is_trial)

    def inputs(self, now: int, is_heard: Array) -> Array:
        """The pulses of an actuator that `is_heard` grow no more."""
        if now >= self._due:
            sign, is_urgent = self._survey(now)
            sizes = np.maximum(self._sizes, BOLD * (self._is_far and not self._is_trial))
            is_urgent = is_urgent or (self._is_trial and sizes.max() < BOLD)
            doubling = URGENTLY if is_urgent else np.where(sizes < BOLD, QUICKLY, SLOWLY)
            grown = np.minimum(sizes * 2 ** np.minimum((now - self._grown) / doubling, 2), LARGEST)
            self._sizes, self._grown = np.where(is_heard, sizes, grown), now
            self._step(self._turn % len(sizes), sign)
            length = max(SHORTEST, OF_AGE * (now - self.first)) * BEAT[self._turn % len(BEAT)]
            self._turn, self._due = self._turn + 1, now + min(int(length), 4 * SLOWLY)
        inputs: Array = self._centre + self._offsets
        return inputs

    def _survey(self, now: int) -> tuple[float, bool]:
        """The sign of the way to the furthest target, and whether that way has grown longer."""
        record, first = self._record, max(now - JUDGED, self._record.start)
        errors = record.rows(first)[:, : record.probes] - record.targets(first)[-1]
        steps = np.std(np.diff(errors, axis=0), axis=0) + 1e-300
        if not self._turn:
            self._listen(errors)
        before, after = abs(errors[[0, -1]]) / steps * record.counted()
        furthest = int(np.argmax(after))
        is_away = bool(after[furthest] > FAR)
        self.began_far = self.began_far if self._turn else is_away
        # Otherwise it may be the pulses that took it there.
        self._is_far = is_away and (self.began_far or bool(record.travel(now).any()))
        sign = -1.0 if is_away and errors[-1, furthest] > 0 else 1.0
        return sign, is_away and bool(after[furthest] > before[furthest] + GROWN)

    def _listen(self, errors: Array) -> None:
        noise = np.sqrt(np.mean(np.diff(errors, 2, axis=0) ** 2, axis=0) / 6)
        pace, spread = np.sqrt(np.mean(np.diff(errors, axis=0) ** 2, axis=0)), errors.std(axis=0)
        is_near = abs(errors[-1]) * self._record.counted() <= SHAKEN_SAMPLES * pace
        self.is_restless = bool((spread > RESTLESS * noise).any())
        self.is_shaken = bool((spread > SHAKEN * noise).any() and is_near.all())

    def _step(self, actuator: int, sign: float) -> None:
        size = sign * self._sizes[actuator] / len(self._centre)
        lower, upper = self._bounds[:, actuator] - self._centre[actuator]
        size = size if lower <= size <= upper else -size
        self._offsets[actuator] = 0 if self._offsets[actuator] else size

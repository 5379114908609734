"""Watches the errors of a model on samples that came after its fit."""

from collections import deque
from itertools import islice

import numpy as np

from streamcfsa.model.arrays import Array

# The model has stopped predicting when most of this many squared errors are so far above the usual.
RECENT, SURPRISE = 16, 6.0
# And when they are this many times any burst of so many earlier looks, such as each edge may bring.
# The newest few looks may be the start of the same change.
BEYOND_BURSTS, BURST_LOOKS, ONSET_LOOKS = 3.0, 128, 8
# Errors that creep up are no less a surprise, once most of so many looks are this far above the
# least noise that a fit has left.
CREPT, CREPT_LOOKS = 20.0, 12
# A young model is often surprised, but not so far after so many looks without an alarm.
SHOCK, CALM_LOOKS = 200.0, 8
# One squared error this far above the usual may be the start of a surprise.
ALARM = 16.0
# Their mean is this far above the usual when the lines need fitting before their time.
SLIPPING = 2.5
# The usual level follows over this many looks, and no look counts for more than so many times it.
MEMORY, MOST_RISE = 16, 4.0


class Watch:
    def __init__(self, noise: Array) -> None:
        self.noise = noise
        """The variance at each probe of the errors that the fit left."""
        self._usual, self._calm = 2.0, 0
        self._squares = deque([0.0] * RECENT, maxlen=RECENT)
        self._least, self._crept = np.inf, deque[bool](maxlen=CREPT_LOOKS)
        self._bursts: deque[float] = deque(maxlen=BURST_LOOKS)
        self.surprised = self.shocked = self.alarmed = self.slipping = False

    @property
    def is_restless(self) -> bool:
        return self.alarmed or self.slipping

    def look(self, errors: Array, is_mature: bool) -> None:
        # So few values are quicker as lists.
        squares = (errors**2 @ (1 / len(self.noise) / self.noise)).tolist()
        self._squares.extend(squares)
        ranked, total = sorted(self._squares), sum(self._squares)
        self.surprised = ranked[RECENT // 2] > SURPRISE * self._usual
        self.alarmed = ranked[-1] > ALARM * self._usual
        self._calm += not self.alarmed
        self.shocked = ranked[RECENT // 2] > SHOCK * self._usual and self._calm >= CALM_LOOKS
        if self.surprised:
            earlier = max(islice(self._bursts, ONSET_LOOKS, None), default=0.0)
            self.surprised = total > BEYOND_BURSTS * earlier
        if is_mature:
            self._bursts.appendleft(total)
            self._least = min(self._least, sum(self.noise.tolist()))
            self._crept.append(float(np.vdot(errors, errors)) > CREPT * self._least * len(errors))
            self.surprised |= 3 * sum(self._crept) >= 2 * CREPT_LOOKS
        self.slipping = total > RECENT * SLIPPING * self._usual
        level = min(sum(squares) / len(squares), MOST_RISE * self._usual)
        self._usual = max(self._usual + (level - self._usual) / MEMORY, 1.0)

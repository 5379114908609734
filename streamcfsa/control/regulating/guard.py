"""Stops control that is worse than none.

No model can be trusted to say so, since harm comes from a wrong one. So the yardstick is what the
probes read while the input rested, and the model's estimate of the open loop can only lower it.
"""

import numpy as np

from streamcfsa.control.model import LOUDNESS_SPANS, Dynamics
from streamcfsa.model.arrays import Array
from streamcfsa.runtime.jit import kernel

# Harm is this many times the open loop's highest power, over the short and the long span.
HARMFUL = (1.7, 1.25)
# A rest is too short to meet the disturbance's peaks, which may be this much higher.
UNSEEN = 1.15
# What was measured is out of date once it is so many times the model's estimate; or else absurd.
STALE, ABSURD = 1.5, 4.0
# A rest lasts this long once the last inputs have died away. If the probes are still loud, a
# wrong model may have missed the plant's ringing, so it goes on for up to the second figure.
REST, RINGING = 32, 256
# After that the probes show the open loop, whose short peaks are this far above each span's.
PEAKING = np.array([[1.0], [1.6]])
# Harm that returns within so many samples doubles the rest, up to this.
RELAPSE, LONGEST_REST = 2048, 1024
# One wild sample is no reason to stop, so none counts for more than this many times the bound.
MOST_COUNTED = 4.0
# Inputs within this many half ranges, a tenth of the opening dither, leave no ringing to wait for.
IDLE = 0.005
# A plant that may be unstable gets its feedback back once resting has raised the power so much.
RUNAWAY = 3.0

POWER, MEASURED, ESTIMATED, COUNT, WEIGHT, LEEWAY = range(6)


class Guard:
    def __init__(self, probes: int) -> None:
        self._levels = np.zeros((LEEWAY + 1, len(LOUDNESS_SPANS), probes))
        self._levels[ESTIMATED], self._levels[WEIGHT] = np.inf, 1.0
        self._lowest_target = np.full(probes, np.inf)
        self._highest_target = np.full(probes, -np.inf)
        self._settling, self._may_run_away, self._has_run_away = 0, False, False
        self._rest, self._resumed_at, self._active_at = REST, 0, np.full(1, -np.inf)
        self._has_controlled, self._was_idle, self._lowest = False, False, 0.0
        self._stopped_at: int | None = None

    def expect(self, dynamics: Dynamics, probes: list[int]) -> None:
        """`probes` are those that the model covers."""
        levels, self._may_run_away = self._levels, dynamics.loudness is None
        self._has_run_away &= self._may_run_away
        self._settling = 0 if self._has_run_away else dynamics.settling
        levels[ESTIMATED] = np.inf
        if dynamics.weights is not None:
            levels[WEIGHT] = 0.0
            levels[WEIGHT][:, probes] = dynamics.weights**2
        if dynamics.loudness is not None:
            levels[ESTIMATED][:, probes] = dynamics.loudness
            # What was absurdly loud before control began is not its doing.
            np.copyto(levels[POWER], 0.0, where=levels[MEASURED] > ABSURD * levels[ESTIMATED])
            np.minimum(levels[MEASURED], STALE * levels[ESTIMATED], out=levels[MEASURED])

    def aim(self, targets: Array) -> None:
        """To be as far from one of the (samples, probes) `targets` as another is, is no harm."""
        np.minimum(self._lowest_target, targets.min(axis=0), out=self._lowest_target)
        np.maximum(self._highest_target, targets.max(axis=0), out=self._highest_target)
        self._levels[LEEWAY] = self._highest_target - self._lowest_target

    def idle(self, errors: Array, inputs: Array, sample: int) -> None:
        """Note a sample with no control. Those before any was tried show the open loop."""
        listen(self._levels, errors, inputs, self._active_at, sample, True)
        if not self._has_controlled and self._levels[COUNT, 0].max() == LOUDNESS_SPANS[0]:
            short, long = self._levels[POWER]
            self._levels[MEASURED] = np.maximum(self._levels[MEASURED, 0], short), long

    def allows(self, errors: Array, inputs: Array, sample: int, fitted: int) -> bool:
        """Whether to control at this sample, with a model that has seen `fitted` of them."""
        levels = self._levels
        if not self._has_controlled:
            # Loud probing is not its doing.
            np.minimum(levels[POWER], levels[ESTIMATED], out=levels[POWER])
            self._has_controlled = True
        is_resting = self._stopped_at is not None
        is_loud = listen(levels, errors, inputs, self._active_at, sample, is_resting)
        if self._stopped_at is None:
            if is_loud and self._settling:
                self._stopped_at = sample
                self._was_idle = sample > self._active_at[0] + self._settling
        elif self._has_rested(sample - self._stopped_at, fitted - self._stopped_at, is_loud):
            self._resume(sample, is_loud and bool(self._settling))
        return self._stopped_at is None

    def _has_rested(self, age: int, refitted: int, is_loud: bool) -> bool:
        levels = self._levels
        levels[POWER, 1] = levels[POWER, 0]
        power = levels[POWER, 0] @ levels[WEIGHT, 0]
        # The last inputs may ring on, and beat, before the probes show what the plant does alone.
        self._lowest = min(self._lowest, power) if age > self._settling else power
        if self._may_run_away and is_loud and power > RUNAWAY * self._lowest:
            self._has_run_away, self._settling = True, 0
        if age > self._settling + RINGING:
            np.maximum(levels[MEASURED], levels[POWER] / PEAKING, out=levels[MEASURED])
        settling = 0 if self._may_run_away else self._settling
        # Ringing takes as long to build up as to die away.
        ringing = min(RINGING, self._stopped_at or 0) * is_loud
        wait = REST if self._was_idle else settling + max(self._rest, ringing)
        return not self._settling or (age >= wait and refitted >= REST)

    def _resume(self, sample: int, is_loud: bool) -> None:
        levels, since = self._levels, (self._stopped_at or 0) - self._resumed_at
        is_relapse = self._resumed_at and since < RELAPSE and not self._was_idle
        self._rest = min(2 * self._rest, LONGEST_REST) if is_relapse and not is_loud else REST
        if is_loud:
            # It is this loud without control.
            np.maximum(levels[MEASURED:COUNT], levels[POWER], out=levels[MEASURED:COUNT])
        self._stopped_at, self._resumed_at = None, sample


@kernel("boolean(f8[:, :, ::1], f8[::1], f8[::1], f8[::1], i8, boolean)")
def listen(
    levels: Array, errors: Array, inputs: Array, active_at: Array, sample: int, is_open: bool
) -> bool:
    """Update each probe's power, and say if those that were read are too loud together."""
    for value in inputs:
        if abs(value) > IDLE:
            active_at[0] = sample
    is_loud = False
    for span in range(len(LOUDNESS_SPANS)):
        power = allowed = 0.0
        for probe in range(len(errors)):
            own, square = levels[:, span, probe], errors[probe] ** 2
            if not square < np.inf:
                continue
            measured = UNSEEN * own[MEASURED] if own[MEASURED] else np.inf
            bound = HARMFUL[span] * (np.sqrt(min(measured, own[ESTIMATED])) + own[LEEWAY]) ** 2
            own[COUNT] = min(own[COUNT] + 1, LOUDNESS_SPANS[span])
            counted = square if is_open else min(square, MOST_COUNTED * bound)
            own[POWER] += (counted - own[POWER]) / own[COUNT]
            if bound < np.inf:
                power, allowed = power + own[WEIGHT] * own[POWER], allowed + own[WEIGHT] * bound
        is_loud |= power > allowed
    return is_loud

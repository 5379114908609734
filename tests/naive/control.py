"""A plain twin of each of the controller's kernels."""

import numpy as np
from scipy.linalg import solve_discrete_are

from streamcfsa.control import screen


def clamped(limits, wanted, last):
    inputs = []
    for row in wanted:
        last = [
            np.clip(
                np.clip(
                    value * (own.upper - own.lower) / 2 + own.safe, was - own.slew, was + own.slew
                ),
                own.lower,
                own.upper,
            )
            for value, was, own in zip(row, last, limits, strict=True)
        ]
        inputs.append(last)
    return np.array(inputs)


def is_in_reach(bounds, slew, wanted, last, share):
    inside = (share * bounds[0] < wanted[0]) & (wanted[0] < share * bounds[1])
    return not (inside & (abs(wanted[0] - last) < share * slew)).all()


def polynomial_at(terms, exponents):
    return np.tensordot(np.exp(-np.outer(exponents, np.arange(len(terms)))), terms, 1)


def state_space(arx, depth):
    """For the state of `depth` rows [y, u], newest first."""
    _, sensors, actuators = arx.b.shape
    width = sensors + actuators
    f, g = np.eye(depth * width, k=-width), np.zeros((depth * width, actuators))
    f[:sensors, : arx.lags * width] = arx.stacked()[:, 1:].reshape(sensors, -1)
    g[:width] = np.vstack([arx.b[0], np.eye(actuators)])
    return f, g


def riccati_gains(arx, weights, effort, depth):
    """By SciPy's dense solver, with one more row in the state to hold the whole cost."""
    (_, sensors, actuators), probes = arx.b.shape, len(weights)
    f, g = state_space(arx, depth + 1)
    cost = np.zeros((probes + actuators, depth + 1, sensors + actuators))
    cost[:probes, 0, :probes] = np.diag(weights)
    for actuator, taps in enumerate(effort.T):
        cost[probes + actuator, : len(taps), sensors + actuator] = taps
    cost = cost.reshape(len(cost), -1)
    p = solve_discrete_are(f, g, cost.T @ cost, 1e-12 * np.eye(actuators))
    gains = np.linalg.solve(g.T @ p @ g, g.T @ p @ f)
    return gains.reshape(actuators, depth + 1, -1)[:, :depth]


class Loop:
    """Rows [y, u], newest first."""

    def __init__(self, arx, gains, lines, pushes, trim):
        self.arx, self.gains, self.lines, self.pushes, self.trim = arx, gains, lines, pushes, trim
        self.amplitudes = np.vstack([lines.amplitudes, lines.offset])
        self.rows = np.zeros((arx.lags + gains.shape[1], gains.shape[2]))

    def _phasors(self, sample):
        time, lines = sample - self.lines.origin, self.lines
        exponents = lines.growths * time + 1j * (lines.rates * time + lines.chirps * time**2)
        return np.append(np.exp(exponents), 1)

    def _next(self, rows, sample, taken):
        rows = np.vstack([np.append(np.zeros(len(self.lines.offset)), taken), rows])
        carried = np.tensordot(self.arx.stacked(), rows[: self.arx.lags + 1])
        rows[0, : len(carried)] = carried + (self._phasors(sample) @ self.amplitudes).real
        return rows

    def observe(self, sample, readings, taken):
        self.rows, phasors = self._next(self.rows, sample, taken), self._phasors(sample)
        errors = np.nan_to_num(readings - self.rows[0, : len(readings)])
        self.rows[0, : len(readings)] += errors
        step = self.trim / (1 + self.trim * np.sum(abs(phasors) ** 2))
        self.amplitudes = self.amplitudes + step * np.outer(phasors.conj(), errors)

    def run(self, sample, pushes, promised):
        rows, inputs = self.rows, []
        for ahead, push in enumerate(pushes, sample + 1):
            steady = self.pushes.lines + (ahead - self.lines.origin) * self.pushes.slopes
            push = push + np.einsum("kas,ks,k", steady, self.amplitudes, self._phasors(ahead)).real
            wanted = push - np.tensordot(self.gains, rows[: self.gains.shape[1]])
            inputs.append(promised[len(inputs)] if len(inputs) < len(promised) else wanted)
            rows = self._next(rows, ahead, inputs[-1])
        return np.array(inputs)


def powers(errors, span):
    """Of one probe: the mean of the first `span` squares, and from then on a fading one."""
    power = 0.0
    for count, error in enumerate(errors[~np.isnan(errors)], 1):
        power += (error**2 - power) / min(count, span)
    return power


def screened(readings):
    """Of one sensor that is neither stuck nor absurd at first."""
    kept, usual, refused, cleaned = [], 0.0, 0, np.full(len(readings), np.nan)
    for at, value in enumerate(readings):
        step = abs(value - kept[-1]) if kept else 0.0
        if not np.isfinite(value):
            continue
        is_wild = step**2 > screen.WILD**2 * usual and refused < screen.LONGEST_SPIKE
        is_absurd = step > screen.ABSURD * np.ptp(kept or 0) and refused < screen.LONGEST_BURST
        if len(kept) > screen.FEWEST_STEPS and (is_wild or is_absurd):
            refused += 1
            continue
        kept.append(value)
        square = min(step**2, screen.WILD**2 * usual) if usual else step**2
        usual += (square - usual) / min(len(kept), screen.USUAL_STEPS)
        cleaned[at], refused = value, 0
    return cleaned


def stuck(readings, inputs):
    """At each sample, of one sensor that has moved, under one input."""
    held, longest, step, since, verdicts = 0, 0, np.inf, 0, [False]
    for at in range(1, len(readings)):
        if readings[at] == readings[at - 1]:
            held += 1
        else:
            longest, held, since = max(longest, held), 0, at
            step = abs(readings[at] - readings[at - 1])
        patience = screen.STUCK * (longest + 1)
        is_coarse = longest >= screen.COARSE or step <= screen.ROUNDING * abs(readings[at])
        if is_coarse and not verdicts[-1] and abs(inputs[at] - inputs[since]) <= screen.MOVED:
            held = min(held, patience // 2, screen.LONGEST_REST)
        verdicts.append(held >= patience)
    return verdicts

"""What the experts have found, in the stream's own terms."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.channels.coordinates import Coordinates
from streamcfsa.online.experts.modes import WINDOW, Modes
from streamcfsa.online.fitting.cycle.backfitting import BEATS
from streamcfsa.online.fitting.panel import IDLE_SHARE, LEVELS, MODES, RECENT, STEPS, Panel
from streamcfsa.online.fitting.period.harmonics import WEAK, families, separate
from streamcfsa.online.samples.missing import ROUNDING, average
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Mode

# Lines are cycles once a linear expert has foretold all but this share of their power, far ahead.
PERSISTENT = 0.25
# A line is judged on no fewer turns than this.
TURNS = 4


def shares(panel: Panel) -> dict[str, float]:
    named: dict[str, float] = {}
    for expert, share in zip(panel.experts, panel.shares, strict=True):
        if expert and share:
            named[expert.name] = named.get(expert.name, 0.0) + share
    return dict(sorted(named.items(), key=lambda item: -item[1]))


def modes_in_use(panel: Panel, coordinates: Coordinates, now: int) -> tuple[Mode, ...]:
    modes = panel.experts[MODES]
    if not isinstance(modes, Modes) or panel.shares[MODES] < IDLE_SHARE:
        return ()
    poles, amplitudes = modes.poles[_oscillates(modes)], modes.amplitudes(now)[_oscillates(modes)]
    unit = abs(basis := coordinates.basis).max() or 1.0
    metric = (basis / unit) @ (basis / unit).T
    grams = amplitudes @ metric @ amplitudes.swapaxes(1, 2)
    sizes = unit * np.sqrt(np.maximum(np.linalg.eigvalsh(grams)[:, -1], 0))
    # A mode that has died away is of no more use.
    least = WEAK**2 * max(sizes.max(initial=0), WEAK * unit * np.ptp(panel.bounds, axis=0).min())
    return tuple(
        Mode(2 * math.pi / pole.imag, -pole.real / abs(pole) + 0.0, size)
        for size, pole in sorted(
            zip(sizes.tolist(), poles.tolist(), strict=True), key=lambda m: -m[0]
        )
        if least < size < math.inf
    )


def strongest_period(panel: Panel) -> float:
    """That of the largest mode, or 1."""
    modes = panel.experts[MODES]
    if not (isinstance(modes, Modes) and _oscillates(modes).any()):
        return 1.0
    powers = np.sum(modes.amplitudes(modes.start + modes.window) ** 2, axis=(1, 2))
    strongest = np.where(_oscillates(modes), powers, -1).argmax()
    return float(2 * math.pi / modes.poles.imag[strongest])


def line_periods(panel: Panel, settings: Settings) -> list[float]:
    """The fundamentals of the modes that neither fade nor stray, the strongest first."""
    modes, far = panel.experts[MODES], panel.ledger.trials[:, -3:, -64:]
    errors = far[..., [MODES, RECENT, STEPS, LEVELS]] - far[..., -1:]
    if not isinstance(modes, Modes) or not errors.size:
        return []
    lasting = abs(modes.poles.real) * modes.window < 2
    turns = modes.poles.imag * modes.window / (2 * math.pi)
    powers = np.sum(modes.amplitudes(modes.start + modes.window // 2) ** 2, axis=1) / 2
    # While the window still grows, the others may prove harmonics of a line too slow to judge yet.
    strengths = powers.sum(axis=1) * (lasting & (turns > 0.5))
    if modes.window < WINDOW and strengths.any() and turns[strengths.argmax()] < TURNS:
        return []
    powers = powers[steady := lasting & _oscillates(modes)]
    missed = average(errors.reshape(len(errors), -1, errors.shape[3]) ** 2, 1, np.inf).min(axis=1)
    foretold = missed < PERSISTENT * powers.sum(axis=0)
    if not foretold.any():
        return []
    pooled = powers @ (foretold / (powers.sum(axis=0) + ROUNDING**2))
    resolution = 0.3 / modes.window
    found = families(modes.poles.imag[steady] / (2 * math.pi), pooled, resolution)
    strong = [frequency for frequency, share in found if share > WEAK * found[0][1]]
    periods = [1 / frequency for frequency in separate(strong, resolution, BEATS / modes.window)]
    longest = min(settings.longest, modes.window / TURNS)
    return [period for period in periods if max(settings.shortest, 2) <= period <= longest]


def _oscillates(modes: Modes) -> Array:
    """Whether each mode turns at least once in the window."""
    turns: Array = modes.poles.imag * modes.window > 2 * math.pi
    return turns

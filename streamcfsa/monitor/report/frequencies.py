"""Control by frequency: what the probes heard, and the path that was learned."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from streamcfsa.control.model import Dynamics
from streamcfsa.model.arrays import Array
from streamcfsa.monitor.labels import BASELINE, SERIES
from streamcfsa.monitor.report.digest import Digest

# In cycles a sample.
FREQUENCIES = np.geomspace(1 / 400, 0.5, 1500)
SHOWN_DECIBELS, SPECTRUM_DECIBELS = 60, 100
# A spectrum is the mean over stretches this long, or over so many shorter ones.
LONGEST_STRETCH, STRETCHES, FEWEST_ROWS = 2048, 3, 128
# The band round a gain reaches this many standard errors.
STANDARD_ERRORS = 2


def has_spectra(digest: Digest) -> bool:
    return bool(np.isfinite(digest.heard.values[:, 0]).sum() >= FEWEST_ROWS)


def draw_spectra(digest: Digest, panel: SubFigure) -> str:
    """Returns its part of the caption."""
    from scipy.signal import welch

    axes, values, count = (
        panel.subplots(),
        np.nan_to_num(digest.heard.values),
        len(digest.start.probes),
    )
    scale = float(abs(values).max()) or 1.0
    stretch = min(len(values) // STRETCHES, LONGEST_STRETCH)
    frequencies, powers = (x[1:] for x in welch(values / scale, nperseg=stretch, axis=0))
    decibels = 10 * np.log10(np.maximum(powers, 1e-300)) + 20 * np.log10(scale)
    for probe, colour in enumerate(SERIES[:count]):
        if digest.has_truth:
            axes.plot(_shown(digest, frequencies), decibels[:, count + probe], color=BASELINE, lw=1)
        axes.plot(_shown(digest, frequencies), decibels[:, probe], color=colour, lw=1.2)
    _label(digest, axes, "error's spectrum (dB)", frequencies[0])
    axes.set_ylim(max(axes.get_ylim()[0], decibels.max() - SPECTRUM_DECIBELS), decibels.max() + 5)
    beside = ", beside the spectrum with no control" * digest.has_truth
    return f" Then: the error's spectrum over the last quarter of the run{beside}."


def draw_responses(digest: Digest, panel: SubFigure) -> str:
    """Returns its part of the caption."""
    gain, phase = panel.subplots(1, 2)
    halves = np.array([(a.upper - a.lower) / 2 for a in digest.start.actuators])
    across, newest = _shown(digest, FREQUENCIES), digest.dynamics[-1]
    for dynamics in digest.dynamics:
        plant = dynamics.plant or dynamics.arx
        responses = plant.frequency_response(2 * np.pi * FREQUENCIES) / halves
        style = "-" if dynamics is newest else ":"
        for row, probe in enumerate(dynamics.sensors or range(responses.shape[1])):
            if probe >= min(len(digest.start.probes), len(SERIES)):
                break
            strongest = np.argmax(np.sum(abs(responses[:, row]) ** 2, axis=0))
            curve, colour = responses[:, row, strongest], SERIES[probe]
            decibels = 20 * np.log10(np.maximum(abs(curve), 1e-300))
            # Far below its peak a response is mostly the fit's noise, and its phase meaningless.
            shown = np.where(decibels > decibels.max() - SHOWN_DECIBELS, 1, np.nan)
            degrees = np.degrees(np.unwrap(np.angle(curve)))
            gain.plot(across, decibels * shown, style, color=colour, lw=1.2)
            if dynamics is newest and (doubt := _doubt(newest, row)) is not None:
                floor = abs(curve).max() * 10 ** (-SHOWN_DECIBELS / 20) + 1e-300
                edges = (abs(curve) + side * doubt / halves[strongest] for side in (-1, 1))
                low, high = (20 * np.log10(np.maximum(edge, floor)) for edge in edges)
                gain.fill_between(across, low, high, color=colour, alpha=0.2, lw=0)
            clear = np.cumsum(decibels[::-1] > decibels.max() - SHOWN_DECIBELS / 2)[::-1] > 0
            phase.plot(across[clear], degrees[clear], style, color=colour)
    _label(digest, gain, "learned gain (dB)", FREQUENCIES[0])
    _label(digest, phase, "learned phase (°)", FREQUENCIES[0])
    several = ", from the actuator that moves each probe most" * (len(halves) > 1)
    shaded = f", shaded to {STANDARD_ERRORS} standard errors" * (_doubt(newest, 0) is not None)
    earlier = "; dotted, before the plant changed" * (len(digest.dynamics) > 1)
    return f" Below: the frequency response that was learned{several}{shaded}{earlier}."


def _doubt(dynamics: Dynamics, row: int) -> Array | None:
    if dynamics.deviations is None or not len(dynamics.deviations):
        return None
    known = np.linspace(0, 0.5, len(dynamics.deviations))
    return STANDARD_ERRORS * np.interp(FREQUENCIES, known, dynamics.deviations[:, row])


def _shown(digest: Digest, frequencies: Array) -> Array:
    return frequencies / (digest.start.dt or 1.0)


def _label(digest: Digest, axes: Axes, label: str, lowest: float) -> None:
    axes.set(xscale="log", xlim=tuple(_shown(digest, np.array([lowest, 0.5]))), ylabel=label)
    axes.set_xlabel("frequency (Hz)" if digest.start.dt else "frequency (cycles a sample)")
    axes.xaxis.set_major_formatter("{x:g}")

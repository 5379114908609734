"""What drives a plant: periodic waveforms, noise and recordings."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array
from streamcfsa.plants.settings import Perturbations, Source

# However long a drift lasts, it keeps the frequency within this factor of where it began.
WIDEST_DRIFT = 1e3
# Noise is drawn this many samples at a time. Its band has Butterworth edges of this order.
NOISE_BLOCK, BAND_ORDER = 4096, 4


class Drive:
    """All of a plant's sources, under the scenario's drift and changes."""

    def __init__(
        self,
        sources: Sequence[Source],
        perturbations: Perturbations,
        seed: int,
        signals: Mapping[str, Array],
    ) -> None:
        """`signals` holds the contents of the scenario's files, by key."""
        self._waveforms = [
            Waveform(source) if source.period else Aperiodic(source, at, seed, signals)
            for at, source in enumerate(sources)
        ]
        self._perturbations = perturbations
        self._steps = 0
        self._pace = self._loudness = self._drifted = 1.0

    def advance(self) -> list[float]:
        """Each source's value during the next step."""
        if 1 / WIDEST_DRIFT < self._drifted < WIDEST_DRIFT:
            self._drifted *= 1 + self._perturbations.drift
        for change in self._perturbations.changes:
            if change.step == self._steps:
                self._pace *= change.frequency
                self._loudness *= change.amplitude
        self._steps += 1
        pace = self._pace * self._drifted
        return [self._loudness * waveform.advance(pace) for waveform in self._waveforms]


class Aperiodic:
    """Noise, or a recording played in a loop. Its amplitude is its rms, and it has no pace."""

    def __init__(
        self, source: Source, number: int, seed: int, signals: Mapping[str, Array]
    ) -> None:
        self._amplitude, key = source.amplitude, f"plant.sources.{number}.file"
        self._values = _noise(source.band, np.random.default_rng([seed, number]))
        if source.file:
            if (recorded := signals[key]).shape[1] != 1:
                raise InputError(f"{key}: a source has one channel, not {recorded.shape[1]}")
            scaled = recorded[:, 0] / abs(recorded).max()
            self._values = cycle(scaled / np.sqrt(np.mean(scaled**2)))

    def advance(self, _: float) -> float:
        return self._amplitude * float(next(self._values))


class Waveform:
    """A source's value step by step. Its phase stays continuous when its frequency changes."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._phase = source.phase / math.tau % 1
        self._switched = source.shape in ("pwm", "pulses")
        if self._switched:
            self._edges, levels = _switching(source)
            self._areas = np.append(0.0, np.cumsum(levels * np.diff(self._edges)))

    def advance(self, pace: float) -> float:
        """The value during the next step, at `pace` times the source's own frequency."""
        begin, span = self._phase, pace / (self._source.period or math.inf)
        self._phase = (begin + span) % 1
        if self._switched:
            # The mean over the step, so that an edge between two samples is not moved to either.
            value = (self._area(begin + span) - self._area(begin)) / span
        else:
            angle = math.tau * (begin + span / 2)
            sizes = self._source.harmonics or (1.0,)
            value = sum(size * math.sin(order * angle) for order, size in enumerate(sizes, 1))
        return self._source.amplitude * value

    def _area(self, phase: float) -> float:
        cycles, rest = divmod(phase, 1)
        return float(cycles * self._areas[-1] + np.interp(rest, self._edges, self._areas))


def _noise(band: tuple[float, float] | None, random: np.random.Generator) -> Iterator[float]:
    from scipy import signal

    while not band:
        yield from random.standard_normal(NOISE_BLOCK)
    sections = signal.butter(BAND_ORDER, [2 / band[1], 2 / band[0]], "bandpass", output="sos")
    # The noise bandwidth of such a filter, as a share of the whole spectrum.
    share = (2 / band[0] - 2 / band[1]) / np.sinc(1 / (2 * BAND_ORDER))
    state = np.zeros((len(sections), 2))
    while True:
        block, state = signal.sosfilt(sections, random.standard_normal(NOISE_BLOCK), zi=state)
        yield from block / np.sqrt(share)


def _switching(source: Source) -> tuple[np.ndarray, np.ndarray]:
    """The phases at which one cycle switches, and its levels between them."""
    if source.shape == "pulses":
        return np.array([0, source.duty, 1]), np.array([1.0, 0.0])
    centres = (np.arange(source.carrier) + 0.5) / source.carrier
    half_widths = (1 + source.duty * np.sin(math.tau * centres)) / (4 * source.carrier)
    edges = np.column_stack([centres - half_widths, centres + half_widths]).ravel()
    return np.concatenate([[0], edges, [1]]), np.resize([-1.0, 1.0], len(edges) + 1)

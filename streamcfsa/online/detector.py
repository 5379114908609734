"""Says when a stream breaks its pattern."""

import os
from typing import Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model.archive import read_archive, write_archive
from streamcfsa.model.arrays import Array
from streamcfsa.online.detecting import gauges, profiles, records
from streamcfsa.online.detecting.alarms import AlarmLog
from streamcfsa.online.samples.states import (
    checked_block,
    checked_gap,
    checked_state,
    refuse_infinity,
)
from streamcfsa.online.settings import DetectorSettings
from streamcfsa.online.status import Alarm
from streamcfsa.runtime.packing import unpack
from streamcfsa.runtime.shapes import Count
from streamcfsa.runtime.worker import Guard

FORMAT = 1
# Of a stream that is wider than this, neighbouring channels are watched together in so many groups.
MOST_APART, GROUPS = 32, 16
# A block is taken in pieces that stay in the processor's cache.
PIECE_READINGS = 2048


class _Saved(msgspec.Struct):
    settings: DetectorSettings
    samples: Count
    channels: Count
    is_complex: bool
    alarms: list[Alarm]
    count: Count
    struck: list[tuple[int, float, int]]


class Detector:
    """Scores each sample against the stream's own past. A score above 1 is an alarm.

    Parameters
    ----------
    false_alarms : float
        How many you will bear for each sample of a stream in which nothing is wrong.

    Examples
    --------
    >>> wave = np.sin(2 * np.pi * np.arange(3000) / 37.5)
    >>> wave[2500:2503] += 0.5
    >>> detector = Detector()
    >>> scores = detector.update_many(wave)
    >>> [(alarm.start, alarm.channels) for alarm in detector.alarms]
    [(2500, (0,))]
    """

    def __init__(self, false_alarms: float = DetectorSettings().false_alarms) -> None:
        plain = false_alarms.item() if isinstance(false_alarms, np.generic) else false_alarms
        self._settings, self._guard, self._log = DetectorSettings(plain), Guard(), AlarmLog()
        self._samples = self._channels = 0
        self._is_complex = False
        self._state: dict[str, Array] = {}

    def update(self, state: ArrayLike) -> float:
        """Take the next sample, and give its score.

        Parameters
        ----------
        state : array_like, (channels,)
            Real or complex. NaN marks what is missing.

        Raises
        ------
        InputError
            For a wrong shape, an infinity or a non-number. Nothing then changes.
        """
        with self._guard:
            refuse_infinity(values := checked_state(state, self._channels))
            return float(self._score(values[None])[0])

    def update_many(self, block: ArrayLike) -> Array:
        """Take many samples, and give exactly the scores of `update` on each.

        Parameters
        ----------
        block : array_like, (time, channels), or (time,) for one channel

        Returns
        -------
        ndarray, (time,)
        """
        with self._guard:
            states = checked_block(block, self._channels)
            size = PIECE_READINGS // min(max(states.shape[1], 1), MOST_APART)
            pieces = (states[first : first + size] for first in range(0, len(states), size))
            return np.concatenate([np.empty(0), *map(self._score, pieces)])

    def peek(self, state: ArrayLike) -> float:
        """The score that `update` would give, without taking the sample."""
        with self._guard:
            trial = type(self)(self._settings.false_alarms)
            trial._channels, trial._is_complex = self._channels, self._is_complex
            trial._state = {name: part.copy() for name, part in self._state.items()}
            return trial.update(state)

    def skip(self, count: int) -> None:
        """Take `count` samples that are missing altogether. A gap raises no alarm."""
        with self._guard:
            stop = self._samples + checked_gap(count, self._samples)
            if self._channels:
                gap = np.full((gauges.LONGEST_FILLED + 1, self._channels), np.nan)
                self._score(gap[:count])
            self._samples = stop
            self._log.advance(stop)

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        """The newest 10,000, oldest first. The last may still grow."""
        with self._guard:
            return tuple(self._log.alarms)

    @property
    def alarm(self) -> Alarm | None:
        """The one that is not yet over."""
        with self._guard:
            return self._log.ongoing

    @property
    def samples(self) -> int:
        """How many have been taken, missing ones included."""
        return self._samples

    def news(self) -> list[Alarm]:
        """The alarms that began or ended since the last call, each as it was at that sample."""
        with self._guard:
            news = list(self._log.news)
            self._log.news.clear()
            return news

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that is needed to go on."""
        with self._guard:
            log, stream = self._log, (self._samples, self._channels, self._is_complex)
            struck = [(group, *rest) for group, rest in log.struck.items()]
            saved = _Saved(self._settings, *stream, list(log.alarms), log.count, struck)
            write_archive(path, "Detector", FORMAT, msgspec.to_builtins(saved), self._state)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that `save` wrote."""
        _, meta, state = read_archive(path, "Detector", FORMAT)
        saved = unpack(_Saved, meta, {}, f"{path}: damaged detector: ")
        width = saved.channels * (1 + saved.is_complex)
        if not _fits(state, width) or (saved.struck and not saved.alarms):
            raise InputError(f"{path}: damaged detector: its parts do not fit each other")
        detector = cls(saved.settings.false_alarms)
        detector._samples, detector._channels = saved.samples, saved.channels
        detector._is_complex = saved.is_complex
        detector._state = {
            name: np.require(part, requirements=["C", "A", "W"]) for name, part in state.items()
        }
        detector._log.alarms.extend(saved.alarms)
        detector._log.count = saved.count
        detector._log.struck = {group: (peak, channel) for group, peak, channel in saved.struck}
        return detector

    def __repr__(self) -> str:
        return f"Detector(samples={self._samples}, alarms={self._log.count})"

    def _score(self, states: Array) -> Array:
        first, count, scores = self._samples, len(states), np.zeros(len(states))
        self._samples, self._channels = first + count, states.shape[1]
        if not (self._settings.false_alarms and count):
            return scores
        if states.dtype.kind == "c" and not self._is_complex:
            self._is_complex, self._state = True, {}
        rows = np.array(states, complex if self._is_complex else float, order="C").view(float)
        s = self._state = self._state or _new_state(rows.shape[1])
        groups = len(s["clocks"])
        readings = np.empty((groups, count, gauges.READING_FIELDS))
        distances, by_group = (
            np.empty((groups, count, len(profiles.STRIDES))),
            np.empty((groups, count)),
        )
        gauges.read_gauges(rows, s["gauges"], s["lattices"], readings)
        profiles.profile(readings, s["envelopes"], s["views"], s["pasts"], s["by_lag"], distances)
        wait = 1 / self._settings.false_alarms
        if records.judge(
            readings, distances, wait, s["clocks"], s["tallies"], s["records"], by_group, scores
        ):
            self._log.add(first, by_group, readings[..., gauges.WORST] // (1 + self._is_complex))
        self._log.advance(self._samples)
        return scores


def _new_state(width: int) -> dict[str, Array]:
    groups = width if width <= MOST_APART else GROUPS
    return gauges.new_gauges(width) | profiles.new_profiles(groups) | records.new_records(groups)


def _fits(state: dict[str, Array], width: int) -> bool:
    """The kernels check no bounds. Their only stored index is a count, taken modulo a length."""
    if not state:
        return True
    if not width or state.get("gauges", np.empty(0)).size != width * gauges.GAUGE_FIELDS:
        return False
    fresh = _new_state(width)
    return state.keys() == fresh.keys() and all(
        (part.shape, part.dtype) == (fresh[name].shape, fresh[name].dtype)
        and np.isfinite(part).all()
        and (name != "envelopes" or (part[:, profiles.COUNT] >= 0).all())
        for name, part in state.items()
    )

"""Scores above 1, gathered into alarms."""

from collections import deque

import numpy as np
from msgspec.structs import replace

from streamcfsa.model.arrays import Array
from streamcfsa.online.detecting.records import CALM
from streamcfsa.online.status import Alarm

KEPT_ALARMS = 10_000


class AlarmLog:
    def __init__(self) -> None:
        self.alarms: deque[Alarm] = deque(maxlen=KEPT_ALARMS)
        self.count = 0
        self.struck: dict[int, tuple[float, int]] = {}
        """For each group in the newest alarm: its highest score, and its worst channel at first."""
        self.news: deque[Alarm] = deque(maxlen=2 * KEPT_ALARMS)
        """Each alarm as it was at its first sample, and again once it is over."""

    @property
    def ongoing(self) -> Alarm | None:
        return self.alarms[-1] if self.struck else None

    def add(self, first: int, scores: Array, channels: Array) -> None:
        """Take each group's scores and worst channels, as (groups, time), from sample `first`."""
        for row in np.flatnonzero((scores > 1).any(axis=0)).tolist():
            self.advance(sample := first + row)
            ongoing = self.ongoing
            for group in np.flatnonzero(scores[:, row] > 1).tolist():
                peak, channel = self.struck.get(group, (0.0, int(channels[group, row])))
                self.struck[group] = max(peak, scores.item(group, row)), channel
            peaks, struck = zip(*sorted(self.struck.values(), reverse=True), strict=True)
            start = ongoing.start if ongoing else sample
            alarm = Alarm(start, sample, peaks[0], tuple(dict.fromkeys(struck)))
            if ongoing:
                self.alarms[-1] = alarm
            else:
                self.alarms.append(alarm)
                self.news.append(alarm)
                self.count += 1

    def advance(self, samples: int) -> None:
        if self.struck and samples - self.alarms[-1].end > CALM:
            self.alarms[-1], self.struck = replace(self.alarms[-1], is_over=True), {}
            self.news.append(self.alarms[-1])

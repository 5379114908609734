"""The detector in a run: states in; events and figures out."""

from typing import Any

from msgspec.structs import replace

from streamcfsa.model.arrays import Array
from streamcfsa.nodes.alarm_text import alarm_text, channels_text
from streamcfsa.online.detector import Detector
from streamcfsa.online.status import Alarm
from streamcfsa.stream.messages import Event, Start


class Alarming:
    def __init__(self, start: Start, watched: Array | None = None) -> None:
        """It watches every channel, unless it is given the `watched` ones."""
        self._watched = watched
        self._start, self._detector = start, Detector(start.detector.false_alarms)
        self._count = 0
        self._recent = self._newest = self._highest = 0.0

    def take(self, first: int, states: Array | list[Array]) -> list[Event]:
        """Consecutive states from sample `first`; any before it that never came are missing."""
        if gap := first - self._detector.samples:
            self._detector.skip(gap)
        if self._watched is not None:
            states = [state[self._watched] for state in states]
        scores = self._detector.update_many(states)
        self._recent, self._newest = max(self._recent, float(scores.max())), scores.item(-1)
        self._highest = max(self._highest, self._recent)
        news = [self._renumbered(alarm) for alarm in self._detector.news()]
        self._count += sum(not alarm.is_over for alarm in news)
        return [self._event(alarm) for alarm in news]

    def figures(self, final: bool) -> dict[str, Any]:
        """The score is the highest since the last call, or if `final`, of the whole run."""
        if not self._start.detector.false_alarms:
            return {}
        score, self._recent = self._highest if final else self._recent, self._newest
        alarm = (ongoing := self._detector.alarm) and self._renumbered(ongoing)
        return {"score": score, "alarm": alarm, "alarm_count": self._count}

    def _renumbered(self, alarm: Alarm) -> Alarm:
        if self._watched is None:
            return alarm
        return replace(alarm, channels=tuple(self._watched[list(alarm.channels)].tolist()))

    def _event(self, alarm: Alarm) -> Event:
        run, given = self._start.run, self._start.names
        names = {channel: given[channel] for channel in alarm.channels if given}
        if alarm.is_over:
            text = f"calm again after {alarm_text(alarm, names)}"
            return Event(run, "estimator", "calm", alarm.end, text, alarm)
        text = f"alarm: the pattern broke on {channels_text(alarm, names)}"
        return Event(run, "estimator", "alarm", alarm.start, text, alarm)

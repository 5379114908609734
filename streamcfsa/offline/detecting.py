"""`streamcfsa.detect`, and what it returns."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.experiments.wording import printable
from streamcfsa.files.options import select
from streamcfsa.files.table import Table
from streamcfsa.files.writer import row_stamps, write_csv
from streamcfsa.nodes.alarm_text import alarm_text
from streamcfsa.offline.containers import check_keywords, open_container, with_keywords
from streamcfsa.offline.progress import progress_bar
from streamcfsa.online.detector import Detector
from streamcfsa.online.settings import DetectorSettings
from streamcfsa.online.status import Alarm

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Values between two looks at the progress bar.
PIECE_VALUES = 2**16


def detect(
    data: Any,
    false_alarms: float | None = None,
    *,
    progress: bool | None = None,
    **reading: Any,
) -> "Detection":
    """Find where a series breaks its own pattern, as a `Detector` would have while it arrived.

    Parameters
    ----------
    data
        An array, a list, a frame, a series or a path, as for `forecast`.
    false_alarms
        How many you will bear for each sample of a series in which nothing is wrong. By default
        1e-5, and if the data has times, no more than one an hour.
    progress, **reading
        As for `forecast`.

    Returns
    -------
    Detection
        With `scores`, `alarms` and `plot()`.

    Examples
    --------
    >>> beats = [0, 1, 4, 9, 2] * 400
    >>> beats[1503] = 5
    >>> detect(beats).alarms[0].start
    1503
    """
    check_keywords("detect", reading)
    try:
        return Detection(open_container(data, reading).table, false_alarms, progress)
    except InputError as error:
        raise InputError(with_keywords(str(error))) from error.__cause__


class Detection:
    """The scores of a series, and its alarms.

    Attributes
    ----------
    scores : ndarray, (time,)
        Above 1 is an alarm. Missing samples score 0, as do those from before it could judge.
    alarms : tuple of Alarm
        Each with its `start` and `end` sample, its `peak` score, and its `channels` as numbers.
    names : tuple of str
        The channels' names.
    """

    def __init__(
        self, table: Table, false_alarms: float | None, progress: bool | None = None
    ) -> None:
        self._table, self.names, samples = table, table.names, table.samples
        if false_alarms is None:
            false_alarms = DetectorSettings.for_step(table.dt).false_alarms
        detector, size = Detector(false_alarms), PIECE_VALUES // samples.shape[1] + 1
        self.scores, newest = np.empty(len(samples)), dict[int, Alarm]()
        with progress_bar(len(samples), progress) as report:
            for first in range(0, len(samples), size):
                piece = slice(first, first + size)
                self.scores[piece] = detector.update_many(samples[piece])
                newest |= {alarm.start: alarm for alarm in detector.news()}
                report(first)
        if alarm := detector.alarm:
            newest[alarm.start] = alarm
        self.alarms = tuple(newest.values())

    @property
    def times(self) -> Any:
        """When each sample falls: datetime64 (UTC if there is a zone), seconds, or its number."""
        return self._table.grid.moments(0, len(self.scores))

    def plot(
        self, figure: "Figure | None" = None, channels: Sequence[str | int] | None = None
    ) -> "Axes":
        """Draw the data above its scores, with the alarms shaded.

        Parameters
        ----------
        figure
            An empty Matplotlib figure; by default a new one.
        channels
            Names or numbers; by default four, those most at fault first.

        Returns
        -------
        matplotlib.axes.Axes
            The scores' panel. Its `figure` saves the picture.
        """
        from streamcfsa.monitor.alarm_plot import draw_alarms

        chosen = None if channels is None else select(channels, self.names, "channels")
        if figure is None:
            from matplotlib import pyplot

            figure = pyplot.figure()
        return draw_alarms(figure, self._table, self.scores, self.alarms, chosen)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each alarm: its samples, their times if known, peak and channels."""
        times = ["start_time", "end_time"] if self._table.dt else []
        rows = (
            [
                *(a.start, a.end),
                *map(self._stamp, (a.start, a.end) if times else ()),
                *(a.peak, ", ".join(self.names[channel] for channel in a.channels)),
            ]
            for a in self.alarms
        )
        write_csv(path, ["start", "end", *times, "peak", "channels"], rows)

    def __repr__(self) -> str:
        count, names = len(self.alarms), dict(enumerate(self.names))
        lines = [f"{count or 'no'} alarm{'s' * (count != 1)} in {len(self.scores)} samples"]
        if not self.scores.any():
            lines[0] += ", none of which was judged: it first learns from about 500"
        for alarm in self.alarms:
            when = f"{self._stamp(alarm.start)}{' s' * (not self._table.calendar)}: "
            lines.append(f"  {when * bool(self._table.dt)}{printable(alarm_text(alarm, names))}")
        return "\n".join(lines)

    def _stamp(self, sample: int) -> object:
        (stamp,) = row_stamps(self._table, sample, sample + 1)
        return stamp

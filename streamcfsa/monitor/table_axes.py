"""Axes for a table's channels and times."""

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import EngFormatter

from streamcfsa.files.sheet import DAY
from streamcfsa.files.table import Table
from streamcfsa.files.time.zones import find_zone
from streamcfsa.model.arrays import Array

# Dates label an axis that spans at least this many seconds.
SHORTEST_CALENDAR = 60.0
# A longer name would run into its neighbours.
LONGEST_NAME = 22


def channel_label(table: Table, channel: int) -> str:
    name, units = table.names[channel], table.units
    name = f"channel {name}" if name.isdigit() else name[:LONGEST_NAME]
    unit = units[channel][:LONGEST_NAME] if units else ""
    return name if unit in name else f"{name} ({unit})"


def time_axis(axes: Axes, table: Table, first: int, stop: int) -> Array:
    """Set up the axis for these rows, and return their places on it."""
    times = table.times(first, stop)
    if table.calendar and times[-1] - times[0] >= SHORTEST_CALENDAR:
        zone = find_zone(table.zone or "UTC")
        locator = AutoDateLocator(zone)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
        times = times / DAY
    else:
        if table.dt:
            axes.xaxis.set_major_formatter(EngFormatter("s"))
        axes.set_xlabel(
            "sample" if not table.dt else "time from the first sample" if table.calendar else "time"
        )
        times = times - table.start * table.calendar
    return times

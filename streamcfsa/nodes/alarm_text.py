"""An alarm in words."""

from collections.abc import Mapping

from streamcfsa.online.status import Alarm

# More channels are only counted, and longer names cut.
MOST_NAMED, LONGEST_NAME = 4, 40


def alarm_text(alarm: Alarm, names: Mapping[int, str]) -> str:
    span = f"samples {alarm.start} to {alarm.end}"
    span = span if alarm.end > alarm.start else f"sample {alarm.start}"
    return f"{span}, on {channels_text(alarm, names)}, peak score {alarm.peak:.3g}"


def channels_text(alarm: Alarm, names: Mapping[int, str]) -> str:
    named = (names.get(c, str(c))[:LONGEST_NAME] for c in alarm.channels[:MOST_NAMED])
    text = ", ".join(f"channel {name}" if name.isdigit() else name for name in named)
    more = len(alarm.channels) - MOST_NAMED
    return f"{text} and {more} more" if more > 0 else text

"""Finding the channel of a wide stream that a user types or points at."""

import re

from streamcfsa.stream.messages import Start

_POSITION = re.compile(r"(?:x ?= ?)?(\d*\.?\d+) ?m?")


def find_channel(start: Start, text: str) -> int | None:
    """By its name, its number, its position on a line, or a part of its name that no other has."""
    text = text.strip()
    if text in start.names:
        return start.names.index(text)
    if number := re.fullmatch(r"(?:channel )?([0-9]{1,9})", text):
        return int(number[1]) if int(number[1]) < start.channels else None
    if start.length and (place := _POSITION.fullmatch(text)):
        return channel_at(start, float(place[1])) if float(place[1]) <= start.length else None
    wanted, names = text.casefold(), [name.casefold() for name in start.names]
    found = [at for at, name in enumerate(names) if wanted == name]
    found = found or [at for at, name in enumerate(names) if wanted in name]
    return found[0] if len(found) == 1 else None


def channel_at(start: Start, position: float) -> int:
    """The nearest to a place on the wave's axis."""
    last = start.channels - 1
    return round(min(max(position * last / start.length if start.length else position, 0), last))

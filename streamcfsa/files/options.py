"""What a user may tell the reader. Everything else it works out."""

import io
import re
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from streamcfsa.errors import InputError
from streamcfsa.files import labels

# Twice an hour of 16-bit sound in double precision, or 25,000 states of the paper's size.
DEFAULT_MAX_MB = 2000.0
# A message lists this many names, and quotes this many characters.
MOST_LISTED, MOST_QUOTED = 12, 60

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass
class Options:
    channels: str | Sequence[str | int] | None = None
    variable: str | None = None
    time: str | int | None = None
    dt: float | None = None
    layout: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    skip_lines: int = 0
    max_mb: float = DEFAULT_MAX_MB
    sheet: str | int | None = None
    time_unit: str | None = None
    zone: str | None = None
    pivot: str | None = None
    resample: str | None = None
    side: str | None = None
    deskew: bool = False

    def __post_init__(self) -> None:
        choices = {"layout": ("columns", "rows"), "decimal": (".", ","), "dates": ("dmy", "mdy")}
        choices |= {"resample": ("linear", "hold"), "side": ("primary", "secondary")}
        for name, allowed in choices.items():
            if (value := getattr(self, name)) not in (None, *allowed):
                raise InputError(
                    f"--{name} must be {allowed[0]!r} or {allowed[1]!r}, not {value!r}"
                )
        for name, value in (("dt", self.dt), ("max-mb", self.max_mb)):
            if value is not None and not 0 < value <= sys.float_info.max:
                raise InputError(f"--{name} must be positive and finite, not {value}")
        if self.time_unit is not None and labels.seconds_in(self.time_unit) is None:
            raise InputError(
                f"--time-unit must be ps, ns, us, ms, s, min, h or d, not {self.time_unit!r}"
            )
        if self.skip_lines < 0:
            raise InputError(f"--skip-lines must be 0 or more, not {self.skip_lines}")
        if self.delimiter is not None:
            self.delimiter = _DELIMITERS.get(self.delimiter, self.delimiter)
            if len(self.delimiter) != 1 or self.delimiter in '"\r\n':
                raise InputError("--delimiter must be one character, 'tab' or 'space'")
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"--encoding {self.encoding!r} is unknown; try cp1252") from None

    def seconds_per_stamp(self, stated: float | None) -> float | None:
        """The unit of a time that is written as numbers: the flag's, or else the file's."""
        return labels.seconds_in(self.time_unit) if self.time_unit else stated

    def check_size(self, size: float, what: str) -> None:
        if size > self.max_mb * 1e6:
            raise InputError(
                f"{what} is over the size limit of {self.max_mb:g} MB; "
                "export less, or raise --max-mb"
            )


def select(wanted: str | Sequence[str | int], names: Sequence[str], flag: str) -> list[int]:
    """The positions that names, numbers from 0 and ranges such as 2-5 stand for."""
    if isinstance(wanted, str):
        wanted = [wanted] if wanted in names else [part.strip() for part in wanted.split(",")]
    positions: list[int] = []
    for item in wanted:
        span = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", str(item))
        if item in names:
            positions.append(names.index(item))
        elif span and int(span[1]) <= (last := int(span[2] or span[1])) < len(names):
            positions += range(int(span[1]), last + 1)
        elif fuller := [at for at, name in enumerate(names) if name.startswith(f"{item} (")]:
            positions.append(fuller[0])
        else:
            raise InputError(
                f"{flag} {item!r} is not there; choose from {listing(names)}, "
                f"or by number from 0 to {len(names) - 1}"
            )
    if not positions:
        raise InputError(f"{flag} selects nothing")
    return positions


def distinct(names: Sequence[str]) -> list[str]:
    """A name that comes again is numbered, as in "speed (2)", so that each can be chosen."""
    taken, counts, result = set(names), Counter[str](), []
    for name in names:
        counts[name] += 1
        while counts[name] > 1 and f"{name} ({counts[name]})" in taken:
            counts[name] += 1
        result.append(f"{name} ({counts[name]})" if name and counts[name] > 1 else name)
    return result


def choose_part(
    names: Sequence[str], default: int, what: str, options: Options, notes: list[str]
) -> int:
    """Which of a file's sheets, groups or runs to read."""
    chosen = default if options.sheet is None else select([options.sheet], names, "--sheet")[0]
    if others := [name for place, name in enumerate(names) if place != chosen]:
        notes.append(f"{what} {quoted(names[chosen])} (--sheet chooses; also {listing(others)})")
    return chosen


def quoted(text: str) -> str:
    """A file's text, short and with no control characters, for a message."""
    return repr(text if len(text) <= MOST_QUOTED else text[:MOST_QUOTED] + "…")


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return ", ".join(map(quoted, names[:MOST_LISTED])) + more

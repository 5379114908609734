"""Lines that name their values, as JSON or as `name:value`, rewritten as rows of cells."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, Self

# A name that comes less often than this share of the commonest is a garbled one.
RARE = 0.2

_NAME = r"[^\W\d][\w./()\[\]%°-]*"
_PAIR = re.compile(rf"({_NAME})\s*[:=]\s*([^\s,;]+)")
_BEGINS_WITH_PAIR = re.compile(rf"\s*(?:{_NAME} )*{_NAME}\s*[:=]")


class Stray(NamedTuple):
    """A line that holds none of the known names."""

    line: str
    is_record: bool


class Records:
    """Values may come together or line by line. A row ends when it is full, or a name repeats."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self._known = set(names)
        self._row: dict[str, str] = {}

    @classmethod
    def of(cls, lines: list[str]) -> Self | None:
        """None unless most of the later lines are records; a file's preamble may look like some."""
        records = [_record(line) for line in lines]
        later = records[len(records) // 2 :]
        if 2 * sum(map(bool, later)) <= len(later):
            return None
        # In the order of a whole record, since the first may be half a line.
        counts = Counter(name for each in sorted(records, key=len, reverse=True) for name in each)
        least = RARE * max(counts.values())
        return cls([name for name, count in counts.items() if count >= least])

    def rows(self, lines: list[str]) -> Iterator[str | Stray]:
        """As tab-separated lines."""
        for line in lines:
            given = _record(line)
            record = {name: cell for name, cell in given.items() if name in self._known}
            if not record:
                yield Stray(line, bool(given))
            if not self._row.keys().isdisjoint(record):
                yield self._take_row()
            self._row |= record
            if len(self._row) == len(self.names):
                yield self._take_row()

    def _take_row(self) -> str:
        row, self._row = self._row, {}
        return "\t".join(row.get(name, "nan") for name in self.names)


def _record(line: str) -> dict[str, str]:
    if line.lstrip().startswith(("{", "[")):
        try:
            return dict(_flattened(json.loads(line), ""))
        except (ValueError, RecursionError):
            return {}
    return dict(_PAIR.findall(line)) if _BEGINS_WITH_PAIR.match(line) else {}


def _flattened(value: object, name: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flattened(part, f"{name}.{key}" if name else str(key))
    elif isinstance(value, bool):
        yield name, str(int(value))
    else:
        yield name, "nan" if value is None else re.sub(r'[\s"]', " ", str(value))

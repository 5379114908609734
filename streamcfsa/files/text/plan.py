"""The form of a text file: where its data begins, and what each column holds."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from streamcfsa.files.text.cells import Dialect, Kind


@dataclass
class Plan:
    dialect: Dialect
    kinds: list[Kind]
    """What each column holds. An EMPTY one may come to hold numbers."""
    first: int = 0
    """How many lines stand above the data."""
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    settings: list[tuple[str, float]] = field(default_factory=list)
    tool: str = ""
    """What wrote the file, if its header is a known one."""
    time_column: int | None = None
    heading: re.Pattern[str] | None = None
    header_lines: frozenset[str] = frozenset()
    """Lines that fit `heading`, or are one of these, are a header that comes again."""
    is_ragged: bool = False
    """Rows may stop short, or end in a comment."""

    def skip(self, is_bookkeeping: Callable[[str], bool]) -> None:
        """Pass over the columns with such names."""
        for column, name in enumerate(self.names[: len(self.kinds)]):
            if is_bookkeeping(name):
                self.kinds[column] = Kind.SKIPPED

    def is_heading(self, line: str) -> bool:
        return line in self.header_lines or bool(self.heading and self.heading.fullmatch(line))

    def columns(self, *kinds: Kind) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind in kinds]

    def name(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else ""

    def found(self, line: str) -> list[Kind]:
        """What a line has in the columns of numbers and dates, as far as it reaches."""
        cells = self.dialect.split(line)
        wanted = self.columns(Kind.NUMBER, Kind.STAMP)
        return [self.dialect.kind(cells[column]) for column in wanted if column < len(cells)]

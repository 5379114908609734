"""What each format's reader hands on: numbers as the file holds them, and what it says of them."""

from collections.abc import Callable
from dataclasses import dataclass, field

from streamcfsa.files.time.civil import DAY as DAY
from streamcfsa.files.time.clock import Clock
from streamcfsa.model.arrays import Array

# A column with more different texts than this names no channels.
MOST_TEXTS = 20_000


@dataclass
class TextColumn:
    title: str
    codes: Array
    """For each row, its text's place in `texts`."""
    texts: list[str]


@dataclass
class Sheet:
    values: Array
    """Two-dimensional, in double precision."""
    notes: list[str]
    names: list[str] = field(default_factory=list)
    """Of the columns, where the file names any."""
    units: list[str] = field(default_factory=list)
    row_names: list[str] = field(default_factory=list)
    clock: Clock | None = None
    dt: float | None = None
    start: float = 0.0
    first_sample: float = 0.0
    """How many steps after the start that its settings give the first row lies."""
    settings: list[tuple[str, float]] = field(default_factory=list)
    """Named numbers, which give the step if nothing else does."""
    texts: list[TextColumn] = field(default_factory=list)
    """Columns of text, which may name the series of a long table."""
    mixed_units: dict[int, TextColumn] = field(default_factory=dict)
    """For a column whose cells are in units that cannot be converted, each cell's unit."""
    time_column: int | None = None
    """Where a known header puts the time."""
    is_oriented: bool = False
    """Time is known to run down the rows."""
    only_channels: bool = False
    """The format says that no other column is a time."""
    is_chosen: bool = False
    """It holds only the channels that were asked for."""
    kept: list[int] = field(default_factory=list)
    """If it is filled with the columns' numbers, it shows which of them remain."""
    place: Callable[[int], str] = lambda row: f"sample {row}"
    """Where a row stands in the file."""

    def keep(self, columns: list[int]) -> None:
        is_run = columns == list(range(columns[0], columns[-1] + 1))
        self.values = self.values[:, slice(columns[0], columns[-1] + 1) if is_run else columns]
        self.names = [self.names[column] for column in columns] if self.names else []
        self.units = [self.units[column] for column in columns] if self.units else []
        self.kept = [self.kept[column] for column in columns] if self.kept else []
        mixed = self.mixed_units
        self.mixed_units = {new: mixed[old] for new, old in enumerate(columns) if old in mixed}

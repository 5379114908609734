"""What a source is, and what it hands over."""

from collections.abc import Generator, Iterator
from importlib import import_module
from typing import Any, NamedTuple

from streamcfsa.errors import InputError
from streamcfsa.extras import missing_extra
from streamcfsa.model.arrays import Array

# A source that has nothing to give says so this often, so that it can be stopped.
POLL_SECONDS = 0.1
# After a small read it lets samples gather, since each hand-over has a fixed cost.
GATHER_SECONDS = 0.01


class About(NamedTuple):
    """It comes once, before the first rows."""

    names: tuple[str, ...]
    units: tuple[str, ...] = ()
    dt: float | None = None
    note: str = ""


class Gap(NamedTuple):
    """Samples that the source lost. One stands for a break whose length is unknown."""

    samples: int


class Garbled(NamedTuple):
    text: str


class Notice(NamedTuple):
    kind: str
    text: str


Piece = About | Array | Gap | Garbled | Notice
"""An array is (time, channels), with NaN for what is missing."""
Reading = Generator[Piece | None, None, None]


class Unreachable(Exception):
    """The source cannot be opened, or has dropped. The message gives the cause and the cure."""


class Source:
    name: str
    """For titles and messages, so it holds no password."""
    hint = ""
    """What to check if its lines make no sense."""
    can_wait = False
    """Whether it keeps what is not yet read, as a pipe or a file does."""

    def read(self) -> Reading:
        """Open it, and give its pieces until it ends; None once it is open and when it is idle.

        After `Unreachable`, this is called again.
        """
        raise NotImplementedError

    def complaint(self, text: str) -> str:
        return f"{self.name}: {text}" + f"; {self.hint}" * bool(self.hint)

    def dropped(self) -> Iterator[Piece]:
        """What a break in the connection means for the stream."""
        yield Gap(1)

    def finish(self) -> Iterator[Piece]:
        """What it still holds when it ends or is stopped."""
        yield from ()


def library(module: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(missing_extra(purpose, "live")) from None

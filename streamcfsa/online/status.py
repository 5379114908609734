"""What the estimator says about the stream."""

from typing import Literal

import msgspec

State = Literal["searching", "locked", "lost"]


class Mode(msgspec.Struct, frozen=True):
    """A damped oscillation."""

    period: float
    """In samples."""
    damping_ratio: float
    """The share of critical damping; negative if it grows."""
    size: float
    """Its present amplitude: the largest ‖x‖₂ over a period, in the stream's units."""


class Status(msgspec.Struct, frozen=True):
    state: State = "searching"
    period: float | None = None
    """The strongest cycle's fundamental period in samples; 1 for a steady state."""
    transient: int | None = None
    """The number of samples before the present cycle began."""
    mismatch: float | None = None
    """The ε reached: the rms of ‖x − x̃‖₂ over the newest cycle, in the stream's units."""
    confidence: float = 0.0
    """The share of the stream's variation that repeats, from 0 to 1."""
    periods: tuple[float, ...] = ()
    """The fundamentals of the separate cycles, the strongest first."""
    modes: tuple[Mode, ...] = ()
    """The damped modes in use, the largest first."""
    experts: dict[str, float] = {}
    """Each expert's share of the forecast."""


class Event(msgspec.Struct, frozen=True):
    kind: Literal["locked", "lost", "searching", "limited"]
    sample: int
    text: str


class Alarm(msgspec.Struct, frozen=True):
    """A stretch in which the stream broke its pattern."""

    start: int
    end: int
    """The last sample whose score was above 1."""
    peak: float
    """The highest score."""
    channels: tuple[int, ...]
    """Those at fault, the worst first."""
    is_over: bool = False
    """Whether the stream has been calm for so long that a further break is another alarm."""

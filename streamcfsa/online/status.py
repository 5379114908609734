"""What the estimator says about the stream."""

from typing import Literal

import msgspec

State = Literal["searching", "locked", "lost"]


class Status(msgspec.Struct, frozen=True):
    state: State = "searching"
    period: float | None = None
    """The fundamental period in samples; 1 for a steady state."""
    transient: int | None = None
    """The number of samples before the present cycle began."""
    mismatch: float | None = None
    """The ε reached: the rms of ‖x − x̃‖₂ over the newest cycle, in the stream's units."""
    confidence: float = 0.0
    """The share of the stream's variation that repeats, from 0 to 1."""


class Event(msgspec.Struct, frozen=True):
    kind: Literal["locked", "lost", "searching", "limited"]
    sample: int
    text: str

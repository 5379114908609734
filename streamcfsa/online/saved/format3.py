"""A saved OnlineCFSA: what happened and was found, and then the parts that can be made anew."""

from typing import Annotated, Any

import msgspec

from streamcfsa.model.arrays import Array
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Event, Status
from streamcfsa.runtime.shapes import Count, Shape

KIND, VERSION = "OnlineCFSA", 3


class Ring(msgspec.Struct):
    """A history. Sample t is in row t % capacity."""

    samples: Count
    capacity: Count
    is_complex: bool
    rows: Annotated[Array, Shape("time width", gaps=True)]


class SavedSeat(msgspec.Struct):
    version: int
    column: Count
    """Of its forecasts in the ledger."""
    expert: Any
    fitted: Count
    share: float
    merit: float


class Saved(msgspec.Struct):
    history: Ring
    settings: Settings
    status: Status
    events: tuple[Event, ...]
    limit_mentioned: bool
    workings_version: int = 0
    workings: dict[str, Any] = {}
    """The learner without its seats, and the newest fit, both still packed."""
    seats: dict[str, SavedSeat] = {}
    inputs: Array | None = None
    """Those of the newest samples, oldest first."""

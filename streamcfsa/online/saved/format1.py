"""The parts of a saved OnlineCFSA of format 1 that later formats take over."""

import msgspec

from streamcfsa.model.arrays import Array
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Event, Status
from streamcfsa.runtime.shapes import Count

# The experts earn their weights on this many of the stored states.
RELEARNED_ROWS = 4096


class Locking(msgspec.Struct):
    settings: Settings
    status: Status = Status()


class Progress(msgspec.Struct):
    locking: Locking
    limit_mentioned: bool = False
    events: tuple[Event, ...] = ()


class Saved(msgspec.Struct):
    progress: Progress
    samples: Count
    capacity: Count
    is_complex: bool
    rows: Array

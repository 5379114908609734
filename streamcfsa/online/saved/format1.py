"""The parts of a saved OnlineCFSA of format 1 that later formats take over."""

import msgspec

from streamcfsa.online.saved import format3
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Event, Status


class Locking(msgspec.Struct):
    settings: Settings
    status: Status = Status()


class Progress(msgspec.Struct):
    locking: Locking
    limit_mentioned: bool = False
    events: tuple[Event, ...] = ()


class Saved(format3.Ring):
    progress: Progress

    def upgraded(self) -> format3.Saved:
        old = self.progress
        found = old.locking.settings, old.locking.status, old.events, old.limit_mentioned
        return format3.Saved(self, *found)

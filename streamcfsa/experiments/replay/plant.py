"""The plant of a replay, which passes over a gap in a time that does not depend on its length."""

from collections.abc import Iterator

from streamcfsa.nodes.feeds import DataFeed
from streamcfsa.nodes.plant import PlantNode
from streamcfsa.stream.messages import Message

# In a paced replay a gap takes its own time, up to this.
LONGEST_PAUSE_SECONDS = 1.0


class ReplayNode(PlantNode):
    def __init__(self, feed: DataFeed, recorded: bool = False) -> None:
        super().__init__(feed, recorded)
        self._data = feed

    def _work(self, now: float) -> Iterator[Message]:
        yield from super()._work(now)
        # The last sample is left to the plant, which ends the run on it.
        gap = int(min(self._data.next_seq, self._steps - 1)) - self.seq - 1
        if gap > 0 and not self.stop and self._origin is not None:
            self.seq += gap
            self.samples += gap
            self.counts.lost += gap
            self._origin -= max(0.0, gap * self._interval - LONGEST_PAUSE_SECONDS)

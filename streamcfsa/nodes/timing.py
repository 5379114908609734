"""The plant's account of how soon its states are answered, kept on its own clock alone."""

import math
from bisect import bisect_left
from collections import Counter, deque

from streamcfsa.stream.messages import LONGEST_BLOCK

# Latencies are counted in bins 2 % wide, so memory does not grow with the run.
BIN_WIDTH = math.log(1.02)
# States still unanswered this many later are forgotten; they have long missed their deadlines.
MOST_UNANSWERED = 4 * LONGEST_BLOCK


class Histogram:
    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()

    def __bool__(self) -> bool:
        return bool(self._bins)

    def add(self, seconds: float) -> None:
        self._bins[round(math.log(max(seconds, 1e-9)) / BIN_WIDTH)] += 1

    def milliseconds(self, quantile: float) -> float | None:
        remaining = quantile * self._bins.total()
        for index in sorted(self._bins):
            remaining -= self._bins[index]
            if remaining <= 0:
                return 1000 * math.exp(index * BIN_WIDTH)
        return None


class Answers:
    def __init__(self) -> None:
        self.waiting: deque[tuple[int, float, float]] = deque()
        """The number, sending time and deadline of each state that has no answer yet."""
        self.answered = 0
        self.late = 0
        self.whole_run = Histogram()
        self._recent = Histogram()
        self._count = 0

    def sent(self, seq: int, now: float, deadline: float, states: int = 1) -> None:
        """The states of a block are all answered with its last, `seq`."""
        self.waiting.extend([(seq, now, deadline)] * states)
        while len(self.waiting) > MOST_UNANSWERED:
            self.waiting.popleft()
            self.late += 1

    def acknowledged(self, seq: int, count: int, now: float, pipelined: bool) -> None:
        """Outside a pipeline every state has its own answer, so earlier ones never got theirs."""
        # A smaller count comes from a restarted forecaster.
        self.answered += count - self._count if count > self._count else count
        self._count = count
        while self.waiting and self.waiting[0][0] <= seq:
            number, sent, deadline = self.waiting.popleft()
            self.late += not pipelined and (number < seq or now > deadline)
            if number == seq:
                self.whole_run.add(now - sent)
                self._recent.add(now - sent)

    def missed(self, now: float) -> int:
        """With those still awaited beyond their deadlines, which a silent node never answers."""
        return self.late + bisect_left(self.waiting, now, key=lambda each: each[2])

    def take_recent(self) -> Histogram:
        recent, self._recent = self._recent, Histogram()
        return recent or self.whole_run

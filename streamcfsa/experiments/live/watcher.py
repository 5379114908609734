"""The three nodes' work on a live source, in one object: pieces and the time in, messages out.

It takes whole blocks, where the nodes queue single states, and so keeps up with sound. Every sample
is learned and scored, and only the last of each block is forecast.
"""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import msgspec
import numpy as np
from msgspec.structs import replace

from streamcfsa.nodes.alarming import Alarming
from streamcfsa.nodes.answering import Answerer
from streamcfsa.nodes.estimator import locked_since
from streamcfsa.nodes.forecaster import pass_over
from streamcfsa.nodes.node import Node
from streamcfsa.nodes.scoring import Scoreboard
from streamcfsa.nodes.snapshots import Snapshots
from streamcfsa.nodes.timing import Histogram
from streamcfsa.online.fit import Fit
from streamcfsa.online.fitting.estimator import Estimator
from streamcfsa.plants.divergence import DIVERGED, runaway
from streamcfsa.sources.inbox import Skipped
from streamcfsa.sources.source import Gap, Garbled, Notice, Piece
from streamcfsa.stream.messages import (
    Block,
    Counts,
    Error,
    Event,
    Forecast,
    Health,
    Message,
    Model,
    Start,
)

# A block is at most this share of the stream so far, so that a short one has forecasts to score.
BLOCK_SHARE = 1 / 256
# A source is silent after this long, and after this many of its usual pauses.
SILENT_SECONDS, SILENT_PAUSES = 3.0, 4


class Watcher(Node):
    """It speaks as the plant, and gives the other two nodes' Health with its own."""

    role = "plant"
    interests: ClassVar = {}

    def __init__(self, start: Start, now: float) -> None:
        super().__init__()
        self.start = self._start = start
        self._open(start.run)
        self._outbox.append(start)
        self._estimator, self._answerer = Estimator(start.estimator), Answerer(start)
        self._scores, self._snapshots = Scoreboard(start.horizons, start.channels), Snapshots(start)
        self._alarming, self._latencies = Alarming(start), Histogram()
        self._locked_at: int | None = None
        self._heard_at, self._pause = now, start.dt or 0.0
        self._is_silent, self._unforecast = False, 0

    def take(self, piece: Piece | Skipped, came: float) -> Iterator[Message]:
        """A piece that `came` at that time. Send each message before asking for the next."""
        if isinstance(piece, Notice):
            self.say(*piece)
        elif isinstance(piece, Garbled):
            if not self.counts.malformed:
                self.say("warning", f"{piece.text}; such lines are counted and passed over")
            self.counts.malformed += 1
        elif isinstance(piece, Skipped):
            if not self.counts.skipped:
                self.say("warning", "the source outruns the estimator, so samples are skipped")
            self.counts.skipped += self._advance(piece.samples)
        elif isinstance(piece, Gap):
            self.counts.lost += self._advance(piece.samples)
        elif isinstance(piece, np.ndarray) and len(piece):
            self._hear(came)
            while len(piece) and (left := self._room()):
                size = min(self._start.block, int(self.samples * BLOCK_SHARE) + 1, left)
                yield from self._take_block(Block(self.run, self.samples, piece[:size]))
                piece = piece[size:]

    def note_sent(self, came: float, now: float) -> None:
        """All that came at that time has been answered."""
        self._latencies.add(now - came)
        self._first_at, self._last_at = self._first_at or came, now
        if not self._room():
            self.end()

    def end(self, interrupted: bool = False, error: str | None = None) -> None:
        if self.stop is None:
            if snapshot := self._snapshots.at_the_end(self._answerer.forecaster):
                self._outbox.append(snapshot)
            self._finish(interrupted, error)
            assert self.stop
            self._outbox.extend(self._others(self.stop, final=True))
            self.done = True

    def _room(self) -> int:
        return (self._start.steps or 2**52) - self.samples

    def _advance(self, samples: int) -> int:
        samples = min(samples, self._room())
        self.samples, self.seq = self.samples + samples, self.seq + samples
        return samples

    def _hear(self, came: float) -> None:
        pause, self._heard_at = came - self._heard_at, came
        if self._is_silent:
            self.say("back", f"the source is back after {pause:.0f} s")
        # A slow source is soon taken as such, and one long silence is soon forgotten.
        self._pause, self._is_silent = max(pause / 2, 0.9 * self._pause), False

    def _take_block(self, block: Block) -> Iterator[Message]:
        if cause := runaway(block.values):
            if not self.counts.wrong_shape:
                self.say("warning", f"the source diverged: {cause}; such values count as missing")
            self.counts.wrong_shape += 1
            block = replace(
                block, values=np.where(abs(block.values) > DIVERGED, np.nan, block.values)
            )
        rows, estimator = np.ascontiguousarray(block.values), self._estimator
        self._advance(len(rows))
        yield block
        for event in self._alarming.take(block.seq, rows):
            self.announce(event)
        gap = block.seq - estimator.samples
        fits = [fit] if gap and (fit := estimator.skip(gap)) else []
        fits += estimator.update_many(rows)
        if len(rows) > 1:
            self._unforecast += len(rows) - 1
            passed = replace(block, values=rows[:-1])
            yield from pass_over(passed, self._answerer, self._scores, self._snapshots)
        state = block.state(len(rows) - 1)
        (forecast,) = self._answerer.answer(state, fits)
        assert isinstance(forecast, Forecast)
        yield forecast
        yield from self._note(fits)
        scores = self._scores.score(state.seq, state.values, forecast.values)
        yield Error(self.run, state.seq, *scores)
        if snapshot := self._snapshots.add(state, self._answerer.forecaster, wanted=True):
            yield snapshot

    def _note(self, fits: list[Fit]) -> Iterator[Model]:
        for fit in fits:
            for event in fit.events:
                self.announce(Event(self.run, "estimator", event.kind, event.sample, event.text))
            earlier, self._locked_at = self._locked_at, locked_since(self._locked_at, fit)
            if earlier is None and self._locked_at is not None:
                self._scores.restart(self.seq)
        if fits:
            # The samples give back the rest, which at audio rate would outweigh them.
            status = msgspec.to_builtins(fits[-1].status)
            yield Model(self.run, fits[-1].samples - 1, {"status": status}, {})

    def _work_due(self) -> float:
        return math.inf

    def _tick(self, now: float) -> None:
        self._snapshots.request(self.picked)
        # During a backlog, the newest piece that was heard is not the newest that came.
        silence = now - max(self._heard_at, self._last_at)
        if silence > max(SILENT_SECONDS, SILENT_PAUSES * self._pause) and not self._is_silent:
            self._is_silent = True
            self.say("silent", f"the source has been silent for {silence:.0f} s")

    def _health(self, now: float) -> Health:
        health = super()._health(now)
        self._outbox.extend(self._others(health, final=False))
        return health

    def _figures(self, final: bool) -> dict[str, Any]:
        median, tail = map(self._latencies.milliseconds, (0.5, 0.99))
        return {"dropped": self.counts.skipped, "latency_ms": median, "latency_p99_ms": tail}

    def _others(self, plant: Health, final: bool) -> Iterator[Health]:
        taken = plant.samples - self.counts.lost - self.counts.skipped
        plain: dict[str, Any] = dict.fromkeys(self._figures(final)) | {"samples": taken}
        plain |= {"events": ()} if final else {}
        found = {"status": self._estimator.status, "locked_at": self._locked_at}
        found |= {"model": self._answerer.model} | self._alarming.figures(final)
        yield replace(plant, node="estimator", counts=Counts(), **plain, **found)
        nrmse, baseline = self._scores.total() if final else self._scores.take_recent()
        counts = Counts(unforecast=self._unforecast)
        yield replace(
            plant, node="forecaster", counts=counts, nrmse=nrmse, baseline=baseline, **plain
        )

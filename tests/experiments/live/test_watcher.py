import numpy as np
import pytest

from streamcfsa import Detector, OnlineCFSA
from streamcfsa.experiments.live.watcher import Watcher
from streamcfsa.experiments.summary import Tally
from streamcfsa.experiments.wording import describe
from streamcfsa.sources.inbox import Skipped
from streamcfsa.sources.source import Gap
from streamcfsa.stream.messages import Event, Forecast, Start
from tests.streams import noisy, wave

START = Start("a", 2, "lockstep", names=("flow", "head"), block=64)


def test_it_learns_forecasts_and_alarms_as_the_library_does():
    stream, tally = noisy(wave(3000, 37.5, channels=2), 0.02), Tally()
    stream[2500:2505, 1] += 1
    stream[1000:1107] = np.nan
    watcher, messages = Watcher(START, 0), []
    for piece in stream[:1000], Gap(7), Skipped(100), stream[1107:]:
        messages += watcher.take(piece, 0)
    watcher.end()
    for message in [*messages, *watcher.drain()]:
        tally(message)
    online, detector, summary = OnlineCFSA(), Detector(), tally.summary()
    for part in online, detector:
        part.update_many(stream[:1000])
        part.skip(107)
        part.update_many(stream[1107:])
    last = [message for message in messages if isinstance(message, Forecast)][-1]
    assert last.values == pytest.approx(online.forecast(10)[[0, 9]])
    assert (summary.samples, summary.periods) == (3000, online.periods)
    assert summary.alarms == detector.alarms != ()
    assert "on head" in describe(summary) and "7 lost, 100 skipped" in describe(summary)


def test_silence_is_reported_unless_the_source_is_always_that_slow():
    watcher, said = Watcher(START, 0), []
    arrivals = [*range(1, 20), *range(40, 400, 20)]
    for now in range(400):
        said += watcher.take(np.ones((1, 2)), now) if now in arrivals else []
        said += [(now, m.kind) for m in watcher.poll(now) if isinstance(m, Event)]
    assert [m for m in said if type(m) is tuple and m[1] != "locked"] == [
        (23, "silent"),
        (40, "back"),
    ]

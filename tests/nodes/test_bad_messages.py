import time

import numpy as np
import zmq

from streamcfsa.stream.codec import Codec
from streamcfsa.stream.messages import VIEWED, Ack, Start, State, Stop
from tests.loop import PATIENCE, Loop


def state(seq, values=None):
    wave = np.sin(2 * np.pi * (seq + np.arange(2)) / 20)
    return Codec().encode(State("r", seq, wave if values is None else values))


def test_bad_messages_are_counted_and_survived():
    faults = {
        50: [],
        60: [state(60), state(60)],
        70: [state(71)],
        71: [state(70)],
        80: [state(80)[:2], [*state(80)[:2], b"cut"], [b"state/1", b'{"run":'], state(80)],
        90: [state(90, np.zeros(3)), state(90, np.array([0, np.inf])), state(90)],
        100: [[b"state/2", *state(100)[1:]], state(100)],
        110: [[b"state/1", bytes(33 * 2**20)], state(110)],
        120: [state(10**12), state(120)],
    }
    with Loop(kinds=(*VIEWED, Ack)) as loop, zmq.Context() as context:
        context.setsockopt(zmq.LINGER, 0)
        plant = context.socket(zmq.XPUB)
        try:
            plant.setsockopt(zmq.XPUB_VERBOSE, 1)
            plant.bind(loop.network.plant)
            nodes = [loop.node("estimator"), loop.node("forecaster")]
            subscribed, deadline = 0, time.monotonic() + PATIENCE
            while subscribed < 3 and time.monotonic() < deadline:
                subscribed += plant.poll(100) and plant.recv() == b"\1stop"
            plant.send_multipart(Codec().encode(Start("r", 2)))
            loop.until(Ack)
            for seq in range(300):
                for frames in faults.get(seq, [state(seq)]):
                    plant.send_multipart(frames)
                if seq not in (50, 71):
                    loop.until(Ack, lambda ack, seq=seq: ack.seq >= seq)
                if seq % 25 == 24:
                    # The estimator sends no Ack, and would skip states if it were left far behind.
                    loop.health("estimator", lambda health, seq=seq: health.seq >= seq)
            plant.send_multipart(Codec().encode(Stop("r", "plant", seq=299)))
            printed = [node.finish()[0] for node in nodes]
        finally:
            plant.close()
    counts = "2 lost, 2 stale, 4 malformed, 1 oversized, 2 wrong shape, 1 wrong version"
    assert "locked, period 20" in printed[0]
    assert all(f" {count}" in line for line in printed for count in counts.split(", ")), printed

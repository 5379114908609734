"""The estimator node's backlog and checkpoints."""

import numpy as np
import pytest

from streamcfsa.nodes.estimator import EstimatorNode
from streamcfsa.online.fitting.estimator import Estimator
from streamcfsa.stream.messages import Health, Model, Seen, Start, State


def state(seq):
    return State("r", seq, np.sin([seq % 20 * np.pi / 10]))


def feed(node, messages, now=0.0):
    for message in messages:
        node.receive(message, now)
    sent = []
    while node.due() <= now:
        sent += node.poll(now)
    return sent


def models(sent):
    return {m.seq: m.arrays for m in sent if isinstance(m, Model)}


@pytest.mark.parametrize("mode", ["lockstep", "realtime"])
def test_a_backlog_is_taken_in_blocks_and_gives_the_same_models(mode, monkeypatch):
    messages = [Start("r", 1, mode), *(state(seq) for seq in range(200) if seq not in (70, 71))]
    prompt, behind, blocks = EstimatorNode(), EstimatorNode(), []
    expected = models(m for message in messages for m in feed(prompt, [message]))
    update_many = Estimator.update_many
    monkeypatch.setattr(
        Estimator, "update_many", lambda self, b: blocks.append(len(b)) or update_many(self, b)
    )
    sent = feed(behind, messages)
    found = models(sent)
    assert sum(blocks) > 190 and len(blocks) < 10
    assert (behind.samples, behind.seq, behind.counts.lost) == (198, 199, 2)
    assert max(found) == max(expected) and (len(found) == len(expected)) == (mode == "lockstep")
    for seq, arrays in found.items():
        np.testing.assert_equal(arrays, expected[seq])
    assert mode == "realtime" or [m.seq for m in sent if isinstance(m, Seen)][-1] == 199


def test_a_fresh_start_does_not_resume_from_misnumbered_states(tmp_path):
    node = EstimatorNode(tmp_path)
    feed(node, [Start("r", 1), *map(state, [*range(100), *range(9000, 9005)])])
    feed(node, [Health("r", "plant", seq=99)], 2.0)
    assert Estimator.load(tmp_path / "estimator-r.checkpoint").samples == 9005
    sent = feed(node, map(state, range(105, 400)), 2.0)
    assert not list(tmp_path.iterdir())
    assert node.seq == 399 and 105 < max(models(sent)) < 400

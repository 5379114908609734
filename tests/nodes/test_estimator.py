"""The estimator node's backlog and checkpoints."""

import numpy as np
import pytest

from streamcfsa.nodes import budget
from streamcfsa.nodes.estimator import EstimatorNode
from streamcfsa.online.fitting.estimator import Estimator
from streamcfsa.stream.messages import Health, Model, Seen, Start, State
from tests.streams import noisy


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


def test_in_lockstep_a_backlog_is_taken_in_blocks_and_gives_the_same_models(monkeypatch):
    messages = [Start("r", 1, "lockstep"), *(state(s) for s in range(200) if s not in (70, 71))]
    prompt, behind, blocks = EstimatorNode(), EstimatorNode(), []
    expected = models(m for message in messages for m in feed(prompt, [message]))
    update_many = Estimator.update_many
    monkeypatch.setattr(
        Estimator, "update_many", lambda self, b: blocks.append(len(b)) or update_many(self, b)
    )
    sent = feed(behind, messages)
    assert sum(blocks) > 190 and len(blocks) < 10
    assert (behind.samples, behind.seq, behind.counts.lost) == (198, 199, 2)
    np.testing.assert_equal(models(sent), expected)
    assert [m.seq for m in sent if isinstance(m, Seen)][-1] == 199


def test_in_realtime_a_backlog_costs_one_fit_and_no_state():
    node = EstimatorNode()
    for message in [Start("r", 1), *(state(seq) for seq in range(3000) if seq != 70)]:
        node.receive(message, 0.0)
    sent = feed(node, [], now=5.0)
    assert list(models(sent)) == [2999] and (node.samples, node.counts.skipped) == (2999, 0)
    assert node._estimator.status.period == 20


@pytest.mark.parametrize(("seconds", "bytes_per_second"), [(1.0, 1e9), (0.0, 2e4)])
def test_in_realtime_its_work_and_its_bytes_are_bounded(monkeypatch, seconds, bytes_per_second):
    """Each model takes so many seconds, of a stream that lasts twelve."""
    monkeypatch.setattr(budget, "BYTES_PER_SECOND", bytes_per_second)
    node, now, sizes, walk = EstimatorNode(), 0.0, [], noisy(np.zeros((1200, 1)), 1).cumsum(axis=0)
    feed(node, [Start("r", 1)])
    for seq, values in enumerate(walk):
        node.receive(State("r", seq, values), now := max(now, seq / 100))
        while node.due() <= now < (seq + 1) / 100:
            for arrays in models(node.poll(now)).values():
                sizes.append(sum(array.nbytes for array in arrays.values()))
                now += seconds
    allowed = 12 + budget.ADVANCE_SECONDS
    assert len(sizes) > 3 and (len(sizes) - 1) * seconds <= budget.SHARE * allowed
    assert sum(sizes[:-1]) <= bytes_per_second * allowed and not node.counts.skipped


def test_a_fresh_start_does_not_resume_from_misnumbered_states(tmp_path):
    node = EstimatorNode(tmp_path)
    feed(node, [Start("r", 1), *map(state, [*range(100), *range(9000, 9005)])])
    feed(node, [Health("r", "plant", seq=99)], 2.0)
    assert Estimator.load(tmp_path / "estimator-r.checkpoint").samples == 9005
    sent = feed(node, map(state, range(105, 400)), 2.0)
    assert not list(tmp_path.iterdir())
    assert node.seq == 399 and 105 < max(models(sent)) < 400

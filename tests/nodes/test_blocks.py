"""States that travel in blocks."""

import numpy as np
import pytest

from streamcfsa.errors import InputError
from streamcfsa.experiments.loading import load_scenario
from streamcfsa.experiments.running import run_in_memory
from streamcfsa.files.recording import Recording
from streamcfsa.nodes.forecaster import ForecasterNode
from streamcfsa.stream.messages import Block, Error, Forecast, Start, State
from tests.loop import QUICK, UNREPORTED, streamcfsa, summary_of
from tests.nodes.test_estimator import feed

LOSSY = ["plant.points=21", "run.steps=500", "perturbations.lost_samples=0.02"]


def test_in_lockstep_blocks_give_the_forecasts_that_single_states_do():
    runs = {block: [] for block in (1, 7, 300)}
    for block, sent in runs.items():
        scenario = load_scenario("periodic", [*LOSSY, f"run.block={block}"])
        summary = run_in_memory(scenario, sent.append, [Forecast, State, Block])
        assert summary.samples == 500 and 0 < summary.dropped < 30
        assert any(isinstance(message, State) for message in sent) == (block == 1)
    single, *others = (
        [m.values for m in sent if isinstance(m, Forecast)] for sent in runs.values()
    )
    assert all(np.array_equal(forecasts, single) for forecasts in others)


def test_in_realtime_each_block_gets_one_forecast_which_is_scored():
    node, ramp = ForecasterNode(), np.arange(30.0)[:, None]
    sent = feed(node, [Start("r", 1, horizons=(1, 4), block=10)])
    for first in (0, 10, 20):
        sent += feed(node, [Block("r", first, ramp[first : first + 10])])
    assert [(m.seq, m.values[0, 0]) for m in sent if isinstance(m, Forecast)] == [
        (seq, seq) for seq in (9, 19, 29)
    ]
    errors = {m.seq: m.forecast for m in sent if isinstance(m, Error) and any(m.forecast)}
    assert errors == {10: (1, None), 13: (None, 4), 20: (1, None), 23: (None, 4)}


@pytest.mark.parametrize(
    ("rows", "taken"),
    [(np.ones(2), 0), (np.ones((0, 2)), 0), (np.ones((3, 5)), 0), ([[1, 1], [np.inf, 1]], 1)],
)
def test_what_is_wrong_in_a_block_is_counted_and_the_rest_is_used(rows, taken):
    feed(node := ForecasterNode(), [Start("r", 2), Block("r", 0, np.array(rows))])
    assert node.counts.wrong_shape and node.samples == taken


@pytest.mark.parametrize(
    ("name", "why"), [("cancel", "under control"), ("perturbed", "at most 13")]
)
def test_blocks_are_refused_under_control_and_when_too_large(name, why):
    with pytest.raises(InputError, match=why):
        load_scenario(name, ["run.block=16"])


def test_a_realtime_run_in_blocks_is_recorded_state_by_state(tmp_path):
    paced = ["--set=run.mode=realtime", "--set=run.rate=2000", "--set=run.steps=3000"]
    summary = summary_of(
        "run", *QUICK, *paced, "--set=run.block=64", "--out", tmp_path / "run", command=UNREPORTED
    )
    states = Recording(tmp_path / "run/recording.mcap").messages(State)
    assert summary["locked"] and [state.seq for state in states] == list(range(3000))
    streamcfsa("replay", tmp_path / "run/recording.mcap", "--check")

"""Runs too large for a 4 GB cap on memory."""

import resource

import pytest

from streamcfsa.errors import InputError
from streamcfsa.experiments.loading import load_scenario
from streamcfsa.experiments.running import run_in_memory
from streamcfsa.stream.messages import Start, Stop
from streamcfsa.stream.publisher import Publisher
from tests.loop import QUICK, STREAMCFSA, Loop, own_plant, streamcfsa


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))


def test_a_run_too_wide_is_refused_with_its_size_and_the_cure(tmp_path):
    flags = ["--set=plant.points=1000001", "--out", tmp_path]
    said = streamcfsa("run", "perturbed", *flags, status=2, preexec_fn=cap).stderr
    assert "GB for 1000001 channels" in said and "plant.points" in said
    assert not list(tmp_path.iterdir())


def test_so_is_one_in_memory(monkeypatch):
    monkeypatch.setattr("streamcfsa.nodes.sizes.memory_left", lambda: 5e7)
    with pytest.raises(InputError, match=r"the estimator needs .* estimator\.memory_mb"):
        run_in_memory(load_scenario("periodic"))


def test_a_refused_start_leaves_the_node_ready_for_the_next_run():
    with Loop() as loop:
        flags = [f"--plant={loop.network.plant}", f"--estimator={loop.network.estimator}"]
        estimator = loop.spawn(*STREAMCFSA, "estimator", *flags, preexec_fn=cap)
        with Publisher(loop.network, "plant") as plant:
            plant.send(Start("wide", 10**6))
            stop = loop.health("estimator", lambda health: plant.welcome() or health.run == "wide")
        assert isinstance(stop, Stop) and "GB for 1000000 channels" in stop.error
        loop.node("plant", *QUICK, "--set=run.steps=100")
        loop.node("forecaster")
        assert ": 100 samples" in estimator.finish()[0]


def test_a_plant_that_cannot_have_its_memory_ends_in_a_plain_message(tmp_path):
    mine = own_plant(
        tmp_path,
        "class Mine:\n"
        "    def __init__(self, seed): pass\n"
        "    names = property(lambda self: bytes(10**10))\n"
        "    def observe(self): return [1.0]\n"
        "    def step(self, inputs): pass\n",
    )
    said = streamcfsa("run", mine, status=2, preexec_fn=cap).stderr
    assert "the plant ran out of memory" in said

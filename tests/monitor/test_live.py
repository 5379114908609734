import pytest
from msgspec.structs import replace

from streamcfsa.monitor.live import KEPT_POINTS, Live
from streamcfsa.stream.messages import Health, Start, Stop
from tests.monitor.made import report, running, snapshot


def conditions(live):
    return [node.condition for node in live.now().nodes]


def test_it_waits_until_a_sample_comes():
    live = Live()
    assert (live.now().phase, conditions(live)) == ("waiting", ["unheard"] * 3)
    live(Start("a", 2))
    live(Health("", "estimator"))
    assert (live.now().phase, conditions(live)) == ("waiting", ["unheard", "up", "unheard"])


def test_a_stream_stalls_even_while_its_plant_reports_and_resumes():
    live, clock = running()
    clock.time += 10
    live(Health("a", "plant", seq=199, samples=200))
    assert (live.now().phase, conditions(live)) == ("stalled", ["up", "silent", "silent"])
    report(live, 200)
    assert (live.now().phase, conditions(live)) == ("running", ["up"] * 3)


def test_a_slow_stream_is_not_taken_for_a_stopped_one():
    live, clock = running(rate=0.1)
    clock.time += 15
    assert live.now().phase == "running"
    clock.time += 20
    assert live.now().phase == "stalled"


@pytest.mark.parametrize(
    ("how", "phase"),
    [({}, "finished"), ({"interrupted": True}, "interrupted"), ({"error": "no"}, "failed")],
)
def test_it_tells_how_a_run_ended(how, phase):
    live, _ = running()
    live(Stop("a", "plant", samples=200, **how))
    assert live.now().phase == phase


def test_history_is_bounded_has_no_repeats_and_belongs_to_one_run():
    live, _ = running()
    report(live, 199, model=150)
    live(Start("a", 2))
    live(Stop("a", "forecaster", seq=300, nrmse=(9.0,), baseline=(9.0,)))
    assert live.now().errors == ((99, 0.5, 0.5), (199, 0.01, 0.5))
    assert live.now().refits == (50, 150)
    live(Start("b", 2))
    assert (live.now().errors, live.now().refits, live.now().phase) == ((), (), "waiting")
    for seq in range(KEPT_POINTS + 10):
        report(live, seq, "b", model=seq)
    assert len(live.now().errors) == len(live.now().refits) == KEPT_POINTS


def test_only_a_snapshot_that_fits_the_run_is_drawn():
    live, _ = running()
    good = snapshot()
    for bad in (snapshot("b"), snapshot(channels=3), replace(good, lower=good.lower[1:])):
        live(good)
        assert live.now().snapshot is good
        live(bad)
        assert live.now().snapshot is None


def test_a_stream_with_no_rate_may_be_as_slow_as_it_has_been():
    live, clock = running()
    phases = []
    for seq in range(200, 204):
        clock.time += 10
        phases.append(live.now().phase)
        report(live, seq)
    clock.time += 31
    assert [*phases, live.now().phase] == ["stalled", "stalled", "running", "running", "stalled"]

import math

import pytest
from msgspec.structs import replace

from streamcfsa.experiments.wording import describe
from streamcfsa.monitor.channels import find_channel
from streamcfsa.monitor.live import KEPT_POINTS, Live
from streamcfsa.monitor.readings import readings
from streamcfsa.stream.messages import Counts, Health, Start, Stop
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


def test_samples_that_the_forecaster_missed_are_a_gap():
    live, _ = running()
    live(Health("a", "forecaster", seq=900, counts=Counts(lost=600), nrmse=(1.0,), baseline=(1.0,)))
    assert [math.isnan(point.forecast) for point in live.now().errors] == [0, 0, 1, 0]


def test_the_supervisors_word_ends_a_run_whose_plant_said_nothing():
    live, _ = running()
    live.conclude(replace(live.now().summary, error="the plant was killed"))
    assert live.now().phase == "failed" and "up" not in conditions(live)


def test_counts_and_zeros_are_spelled_plainly():
    summary = replace(running()[0].now().summary, fallbacks=1, attenuation_db=-0.01)
    assert "1 fallback\n" in describe(summary) and " 0.0 dB" in describe(summary)
    assert {"1 fallback", "0.0 dB"} <= {text for reading in readings(summary) for text in reading}


@pytest.mark.parametrize(
    "text, channel",
    [("Inlet", 0), ("INLET 2", 1), ("7", 2), ("3", 3), ("out", 3), ("let", None), ("4", None)],
)
def test_a_channel_is_found_by_its_name_or_number(text, channel):
    assert find_channel(Start("a", 4, names=("Inlet", "inlet 2", "7", "outlet")), text) == channel
    assert find_channel(Start("a", 101, length=2.0), "0.5 m") == 25

"""The controller as a plain object, in a loop around a small linear plant."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcfsa import Controller, ControlSettings, InputError, Limits, Tone
from streamcfsa.control.learning.learner import Learner
from tests.loop import wait_until
from tests.streams import noisy, rms, wave

LAGS = np.arange(30)
TAPS = np.concatenate([[0, 0], 0.3 * 0.8**LAGS * np.cos(0.5 * LAGS)])
QUICK = {"horizon": 24, "response_length": 40, "probing_steps": 400}
DISTURBANCE = wave(2000, 41.7, "strong second harmonic")[:, 0] / 4


def close_loop(controller, disturbance=DISTURBANCE, taps=TAPS, sigma=0.005):
    """The true probe, the inputs and the decisions."""
    inputs, probe, decisions = np.zeros(len(disturbance) + len(taps)), disturbance.copy(), []
    noise = noisy(0 * disturbance, sigma)
    for t in range(len(disturbance)):
        probe[t] += inputs[t : t + len(taps)] @ taps[::-1]
        decisions.append(controller.step([probe[t] + noise[t]]))
        inputs[t + len(taps)] = decisions[-1].input[0]
    return probe, inputs[len(taps) :], decisions


def known(limits=None, taps=TAPS, **options):
    return Controller(limits or Limits(-9, 9), ControlSettings(**QUICK | options), response=taps)


def test_probing_that_was_asked_for_comes_first():
    controller = Controller(Limits(-9, 9), ControlSettings(**QUICK))
    probe, inputs, decisions = close_loop(controller)
    assert {decision.mode for decision in decisions[:399]} == {"probing"}
    assert set(abs(inputs[:399])) == {4.5} and decisions[399].mode == "controlling"
    assert controller.response.taps[:32, 0, 0] == pytest.approx(TAPS, abs=1e-3)
    assert rms(probe[-500:]) < 0.01 * rms(DISTURBANCE)


@pytest.mark.parametrize("disturbance", [DISTURBANCE, 0 * DISTURBANCE])
def test_it_tracks_a_reference_with_or_without_a_disturbance(disturbance):
    controller = known(reference=(Tone(period=30, amplitude=0.5, offset=0.2),))
    probe, _, _ = close_loop(controller, disturbance)
    assert rms((probe - controller.settings.target(np.arange(2000), 1)[:, 0])[-500:]) < 0.01


def test_a_failed_solve_falls_back_and_the_next_one_works():
    controller = known(forecast="oracle")
    assert controller.step([1.0]).reason == "the oracle was given no future"
    decision = controller.step([1.0], future=np.full((24, 1), np.nan))
    assert (decision.input[0], *decision[1:]) == (0, "safe", "the solver failed")
    assert controller.step([1.0], future=np.ones((24, 1))).mode == "controlling"


def test_a_given_response_controls_at_once_and_is_mended_if_it_is_wrong():
    right, wrong = known(), known(taps=-TAPS)
    assert close_loop(right, DISTURBANCE[:600])[2][0].mode == "controlling"
    probe, *_ = close_loop(wrong, DISTURBANCE[:1200])
    assert rms(probe) < rms(DISTURBANCE) and rms(probe[-300:]) < 0.02 * rms(DISTURBANCE)
    for controller in right, wrong:
        assert controller.response.taps[:32, 0, 0] == pytest.approx(TAPS, abs=0.02)


def test_results_repeat_exactly_and_do_not_depend_on_the_units():
    def inputs(scale):
        controller = Controller(Limits(-3 / scale, 3 / scale))
        wave, taps = DISTURBANCE[:300] * scale, TAPS * scale**2
        return close_loop(controller, wave, taps, 0.005 * scale)[1] * scale

    assert np.array_equal(inputs(1), inputs(1))
    assert inputs(2**-20) == pytest.approx(inputs(1), abs=1e-3)


def test_the_plan_carries_on_from_the_input_within_the_limits():
    controller = known(Limits(-0.4, 0.4, slew=0.05))
    inputs = close_loop(controller, DISTURBANCE[:600])[1]
    onward = np.append(inputs[-1], controller.plan)
    assert controller.plan.shape == (12, 1)
    assert abs(onward).max() <= 0.4 and abs(np.diff(onward)).max() <= 0.05 + 1e-12
    later = close_loop(known(Limits(-0.4, 0.4, slew=0.05)), DISTURBANCE[:604])[1]
    assert later[-5:] == pytest.approx(onward[:5], abs=0.03)


def test_in_the_background_no_step_fits_and_the_thread_ends(monkeypatch):
    threads, learned, learn = set(), [0], Learner.learn

    def noted(learner):
        threads.add(threading.current_thread())
        model, learned[0] = learn(learner), learner.samples
        return model

    class Paced(Controller):
        steps = 0

        def step(self, probes):
            wait_until(lambda: self.steps - learned[0] < 64)
            self.steps += 1
            return super().step(probes)

    monkeypatch.setattr(Learner, "learn", noted)
    with Paced(Limits(-3, 3), background=True) as controller:
        probe = close_loop(controller, DISTURBANCE[:1400])[0]
    assert rms(probe[-300:]) < 0.03 * rms(DISTURBANCE)
    assert threading.current_thread() not in threads and not threads.pop().is_alive()
    with pytest.raises(InputError, match="closed"):
        Controller.step(controller, [0.0])


def test_a_failure_in_the_background_surfaces_in_the_caller(monkeypatch):
    def has_surfaced():
        try:
            for _ in range(8):
                controller.step([0.0])
        except RuntimeError as error:
            return isinstance(error.__cause__, ZeroDivisionError)
        return False

    monkeypatch.setattr(Learner, "learn", lambda _: 1 / 0)
    with Controller(Limits(-1, 1), background=True) as controller:
        wait_until(has_surfaced)


def test_an_actuator_that_reaches_no_probe_is_reported():
    *_, decisions = close_loop(Controller(Limits(-1, 1), ControlSettings(**QUICK)), taps=0 * TAPS)
    assert decisions[-1].mode == "safe" and "moved no probe" in decisions[-1].reason


@settings(max_examples=25)
@given(
    st.lists(st.floats() | st.floats(-2, 2), min_size=1, max_size=30),
    st.sampled_from(["cfsa", "hold"]),
    st.sampled_from([None, 80]),
    st.sampled_from([None, TAPS]),
)
def test_no_input_leaves_its_limits_whatever_is_measured(measurements, forecast, probing, given):
    limits = Limits(-0.2, 0.7, slew=0.05, safe=0.1)
    options = ControlSettings(forecast, 12, response_length=20, probing_steps=probing)
    controller = Controller(limits, options, response=given)
    inputs = [0.1] + [controller.step([y]).input[0] for y in np.resize(measurements, 200)]
    assert min(inputs) >= -0.2 and max(inputs) <= 0.7
    assert abs(np.diff(inputs)).max() <= 0.05 + 1e-12


def test_skipped_samples_keep_it_in_step():
    reference = (Tone(period=30),)
    skipping, waiting = known(reference=reference), known(reference=reference)
    close_loop(skipping, DISTURBANCE[:600]), close_loop(waiting, DISTURBANCE[:600])
    held = waiting.step([np.nan]).input
    skipping.step([np.nan])
    skipping.skip(7)
    for _ in range(7):
        waiting.step([np.nan], applied=held)
    assert skipping.step([0.1], held).input == pytest.approx(waiting.step([0.1], held).input, 0.02)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: Limits(1, -1), "lower"),
        (lambda: Limits(1, 2, safe=0), "safe"),
        (lambda: Limits(-1, 1, slew=0), "slew"),
        (lambda: ControlSettings(horizon=0), "horizon"),
        (lambda: Controller(Limits(-1, 1), ControlSettings(probing_steps=99)), "probing_steps"),
        (lambda: known().step(["x"]), "probes"),
        (lambda: known().step([0], applied=[0, 0]), "applied"),
    ],
)
def test_contradictions_are_refused_by_name(make, name):
    with pytest.raises(InputError, match=name):
        make()


@pytest.mark.parametrize("background", [True, False])
def test_another_thread_may_read_save_and_close_while_it_steps(tmp_path, background):
    turns, inputs = threading.Semaphore(0), []

    class Paced(Controller):
        def step(self, probes):
            assert len(inputs) % 100 or turns.acquire(timeout=60)
            inputs.append(decision := super().step(probes))
            return decision

    controller, saved = Paced(Limits(-3, 3), background=background), 0
    with ThreadPoolExecutor(1) as pool:
        stepping = pool.submit(close_loop, controller, np.tile(DISTURBANCE, 20))
        while len(inputs) < 700 and not stepping.done():
            turns.release()
            controller.save(tmp_path / "saved")
            assert abs(controller.plan).max(initial=0) <= 3 and len(controller.events) < 9
            saved += abs(Controller.load(tmp_path / "saved").step([0.0]).input[0]) <= 3
        controller.close(), turns.release()
        with pytest.raises(InputError, match="closed"):
            stepping.result()
    assert saved >= 7 and controller.response is not None

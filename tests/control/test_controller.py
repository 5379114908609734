"""The controller as a plain object, in a loop around a small linear plant."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.signal import convolve

from streamcfsa import Controller, ControlSettings, InputError, Limits, Tone
from streamcfsa.control.identification import identify
from streamcfsa.control.planner import Planner
from streamcfsa.control.response import Response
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


def test_it_learns_the_response_and_cancels_the_disturbance():
    controller = Controller(Limits(-9, 9), ControlSettings(**QUICK))
    probe, _, decisions = close_loop(controller)
    assert {decision.mode for decision in decisions[:399]} == {"probing"}
    assert controller.response.taps[:32, 0, 0] == pytest.approx(TAPS, abs=1e-3)
    assert rms(probe[-500:]) < 0.01 * rms(DISTURBANCE)


def test_identification_with_several_actuators_probes_and_lost_samples():
    random = np.random.default_rng(0)
    truth = Response(random.standard_normal((20, 3, 2)) * 0.7 ** np.arange(20)[:, None, None])
    inputs = random.choice([-1.0, 1.0], (1500, 2))
    effect = sum(convolve(inputs[:, [a]], truth.taps[:, :, a])[:1500] for a in range(2))
    probes = noisy(effect + 10 * wave(1500, 300, "pwm", channels=3), 0.01)
    probes[random.random(1500) < 0.05] = np.nan
    assert identify(inputs, probes, 24).taps[:20] == pytest.approx(truth.taps, abs=0.01)


@pytest.mark.parametrize("disturbance", [DISTURBANCE, 0 * DISTURBANCE])
def test_it_tracks_a_reference_with_or_without_a_disturbance(disturbance):
    controller = known(reference=(Tone(period=30, amplitude=0.5, offset=0.2),))
    probe, _, _ = close_loop(controller, disturbance)
    assert rms((probe - controller.settings.target(np.arange(2000), 1)[:, 0])[-500:]) < 0.01


def test_the_plan_is_the_constrained_optimum():
    options = ControlSettings(horizon=8, effort=0.01, move=0.1)
    errors, last = np.random.default_rng(0).standard_normal(8), 0.3

    def cost(u):
        weighted = options.effort * u @ u + options.move * np.sum(np.diff(u, prepend=last) ** 2)
        return np.sum((errors + np.convolve(u, TAPS[2:])[:8]) ** 2) + TAPS @ TAPS * weighted

    slew = {"type": "ineq", "fun": lambda u: 0.9**2 - np.diff(u, prepend=last) ** 2}
    best = minimize(cost, np.full(8, last), bounds=[(-1, 2)] * 8, constraints=slew, tol=1e-12).x
    planner = Planner(Response(TAPS[2:]), [Limits(-1, 2, slew=0.9)], options)
    assert planner.plan(errors[:, None], np.array([last]))[0] == pytest.approx(best[0], abs=1e-4)
    assert np.isclose(best, -1).any() or np.isclose(abs(np.diff(best)), 0.9).any()


def test_without_a_lock_it_stays_safe_and_says_why():
    walk = noisy(np.zeros(600), 0.1).cumsum()
    _, inputs, decisions = close_loop(known(Limits(-1, 3, safe=0.5)), walk, 0 * TAPS)
    assert (inputs == 0.5).all()
    assert {decision[1:] for decision in decisions} == {("safe", "no lock on the disturbance")}


def test_a_response_of_the_wrong_sign_is_caught_by_the_growing_error():
    probe, _, decisions = close_loop(known(taps=-TAPS, forecast="hold"), np.full(2000, 0.3))
    assert "the error grew under control" in {decision.reason for decision in decisions}
    assert rms(probe) < 3 * 0.3


def test_a_failed_solve_falls_back_and_the_next_one_works():
    controller = known(forecast="oracle")
    assert controller.step([1.0]).reason == "the oracle was given no future"
    decision = controller.step([1.0], future=np.full((24, 1), np.nan))
    assert (decision.input[0], *decision[1:]) == (0, "safe", "the solver failed")
    assert controller.step([1.0], future=np.ones((24, 1))).mode == "controlling"


def test_an_actuator_that_reaches_no_probe_is_reported():
    *_, decisions = close_loop(Controller(Limits(-1, 1), ControlSettings(**QUICK)), taps=0 * TAPS)
    assert decisions[-1].mode == "safe" and "moved no probe" in decisions[-1].reason


@settings(max_examples=25)
@given(
    st.lists(st.floats() | st.floats(-2, 2), min_size=1, max_size=30),
    st.sampled_from(["cfsa", "hold"]),
    st.booleans(),
)
def test_no_input_leaves_its_limits_whatever_is_measured(measurements, forecast, probes_first):
    limits = Limits(-0.2, 0.7, slew=0.05, safe=0.1)
    options = ControlSettings(forecast, 12, response_length=20, probing_steps=80)
    controller = Controller(limits, options, response=None if probes_first else TAPS)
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


@pytest.mark.parametrize("name", ["saved.npz", "taps.npy", "taps.csv"])
def test_a_response_is_loaded_from_a_file(tmp_path, name):
    Response(TAPS).save(tmp_path / "saved.npz")
    np.save(tmp_path / "taps.npy", TAPS)
    np.savetxt(tmp_path / "taps.csv", TAPS, header="from the data sheet")
    controller = Controller(Limits(-9, 9), ControlSettings(response=str(tmp_path / name)))
    assert np.array_equal(controller.response.taps[:, 0, 0], TAPS)
    with pytest.raises(InputError, match=r"for 1 probe.*there are 2"):
        controller.step([0, 0])


def test_a_version_1_response_opens():
    taps = Response.load(Path(__file__).with_name("response-v1.npz")).taps
    assert taps.tolist() == [[[0.0, 1.0]], [[0.5, -0.25]]]


@pytest.mark.parametrize("text", ["", "a,b\n1,2", "1\nnan", "0\n0"])
def test_an_unusable_response_file_is_refused(tmp_path, text):
    (tmp_path / "taps.csv").write_text(text)
    with pytest.raises(InputError, match=r"taps\.csv: not a usable response"):
        Response.load(tmp_path / "taps.csv")


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: Limits(1, -1), "lower"),
        (lambda: Limits(1, 2), "safe"),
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

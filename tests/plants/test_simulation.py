import numpy as np
import pytest

from streamcfsa.errors import InputError, RunError
from streamcfsa.plants.actuators import Actuators
from streamcfsa.plants.inverter import Inverter
from streamcfsa.plants.settings import (
    Actuator,
    Change,
    Initial,
    Kick,
    Perturbations,
    PlantSettings,
    Probe,
    Source,
)
from streamcfsa.plants.simulation import Simulation

DRIVEN = {"points": 41, "dt": 0.05, "damping": 2.0, "sources": (Source(period=40),)}
CONTROLLED = DRIVEN | {"actuators": (Actuator(-1, 1, delay=2),), "probes": (Probe(position=0.5),)}


def orbit(steps, plant=DRIVEN, seed=0, command=None, **perturbations):
    simulation = Simulation(PlantSettings(**plant), Perturbations(**perturbations), seed)
    states = []
    for _ in range(steps):
        measured = simulation.measure()
        states.append(np.full(len(simulation.truth), np.nan) if measured is None else measured)
        simulation.advance(command)
    return np.array(states)


def test_a_damped_driven_line_goes_from_rest_to_an_exact_cycle():
    states = orbit(1500)
    assert not states[0].any()
    assert abs(states[-1] - states[-41]).max() < 1e-5 * abs(states).max()


@pytest.mark.parametrize("shape", ["mode", "pluck", "bump"])
def test_initial_shapes_have_their_amplitude_and_respect_the_fixed_end(shape):
    first = orbit(1, {"points": 41, "initial": Initial(shape, amplitude=3.0)})[0]
    assert (first.max(), first[-1]) == (pytest.approx(3), 0)


def test_r_l_and_c_give_the_same_line_as_speed_and_damping():
    shared = {"points": 41, "dt": 1e-8, "length": 100.0, "sources": (Source(period=40),)}
    cable = orbit(100, shared | {"resistance": 0.5, "inductance": 250e-9, "capacitance": 1e-10})
    assert cable == pytest.approx(orbit(100, shared | {"speed": 2e8, "damping": 2e6}))


@pytest.mark.parametrize("chance", ["noise", "process_noise", "lost_samples"])
def test_chance_follows_the_seed(chance):
    first, again, other = (orbit(60, seed=seed, **{chance: 0.2}) for seed in (1, 1, 2))
    assert np.array_equal(first, again, equal_nan=True)
    assert not np.array_equal(first, other, equal_nan=True)


def test_noise_and_losses_have_their_stated_sizes():
    noise = orbit(2000, noise=0.3, lost_samples=0.2) - orbit(2000)
    assert np.nanstd(noise) == pytest.approx(0.3, rel=0.02)
    assert np.isnan(noise[:, 0]).mean() == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize(
    "perturbation",
    [
        {"kicks": (Kick(step=30),)},
        {"changes": (Change(step=30, speed=1.5),)},
        {"changes": (Change(step=30, damping=0.0),)},
        {"changes": (Change(step=30, amplitude=2.0),)},
    ],
)
def test_a_timed_perturbation_acts_at_its_step(perturbation):
    differs = (orbit(40, **perturbation) != orbit(40)).any(axis=1)
    assert np.flatnonzero(differs)[0] == 31


def last_period(states):
    trace = states[:, 0]
    rising = np.flatnonzero((trace[:-1] < 0) & (trace[1:] >= 0))[-2:]
    return np.diff(rising + trace[rising] / (trace[rising] - trace[rising + 1]))[0]


def test_a_frequency_change_and_a_drift_move_the_period():
    changed = orbit(900, changes=(Change(step=100, frequency=1.25),))
    assert last_period(changed) == pytest.approx(32, rel=1e-3)
    assert last_period(orbit(1000, drift=1e-4)) == pytest.approx(40 / 1.1, rel=0.01)


def effect(**perturbations):
    return orbit(12, CONTROLLED, command=np.ones(1), **perturbations) - orbit(12, CONTROLLED)


def test_an_input_acts_after_its_delay_and_with_the_gain_error():
    assert np.flatnonzero(effect().any(axis=1))[0] == 3
    assert effect(gain_error=0.2) == pytest.approx(1.2 * effect())


def test_lost_inputs_are_counted_as_fallbacks():
    simulation = Simulation(PlantSettings(**CONTROLLED), Perturbations(lost_inputs=0.05), 0)
    for _ in range(2000):
        simulation.advance(np.zeros(1))
    assert 70 < simulation.actuators.fallbacks < 130


def test_with_no_input_the_last_is_held_and_then_slews_to_the_safe_one():
    actuators = Actuators([Actuator(-1, 1, slew=0.5, safe=0.25)], hold_steps=2)
    commands = [np.array([9.0])] * 2 + [None] * 5
    taken = [actuators.take(command)[0] for command in commands]
    assert taken == [0.75, 1, 1, 1, 0.5, 0.25, 0.25]
    assert actuators.fallbacks == 5


def test_a_plan_is_followed_to_its_end_and_a_late_one_replaces_it():
    actuators = Actuators([Actuator(-1, 1)], hold_steps=1)
    prompt, late = np.array([[0.1], [0.2], [0.3]]), np.array([[np.nan], [0.5], [9.0]])
    taken = [actuators.take(command)[0] for command in (prompt, None, late, None, None, None)]
    assert taken == [0.1, 0.2, 0.5, 1, 1, 0]
    assert actuators.fallbacks == 5


def test_the_twin_is_the_same_seeded_run_uncontrolled_seen_ahead():
    simulation = Simulation(PlantSettings(**CONTROLLED), Perturbations(process_noise=0.1), 3, 5)
    for _ in range(20):
        simulation.advance(np.ones(1))
    uncontrolled = orbit(26, CONTROLLED, seed=3, process_noise=0.1)[20:, [20]]
    assert np.array_equal(simulation.uncontrolled, uncontrolled)
    assert simulation.truth[20] != uncontrolled[0]


def distortion(inverter):
    voltages = []
    for _ in range(3000):
        inverter.step(np.zeros(1))
        voltages.append(inverter.observe()[0])
    sizes = abs(np.fft.rfft(voltages[-100:])) / 50
    assert sizes[1] == pytest.approx(325, rel=0.05)
    return np.linalg.norm(sizes[2:]) / sizes[1]


def test_the_inverter_is_distorted_by_its_rectifier_alone():
    assert distortion(Inverter()) > 0.02
    assert distortion(Inverter(dc_load=1e9)) < 1e-3


@pytest.mark.parametrize(
    ("body", "error", "text"),
    [
        ("def observe(self): return [0.0]", InputError, "needs a method named step"),
        ("step = observe = lambda *_: [[1.0]]", InputError, r"not shape \(1, 1\)"),
        ("observe = lambda _: [0.0]; step = lambda *_: 1 / 0", RunError, "mine.py, line 3"),
        (
            "step = observe = lambda *_: [1e999]",
            RunError,
            "diverged at step 0: channel 0 became infinite",
        ),
        ("step = observe = lambda *_: [1, -1e200]", RunError, "diverged .* 1 reached 1e.200"),
        ("def oops(:", InputError, "SyntaxError"),
    ],
)
def test_a_faulty_plant_of_ones_own_gets_a_clear_error(tmp_path, body, error, text):
    path = tmp_path / "mine.py"
    path.write_text(f"class Mine:\n    def __init__(self, seed): pass\n    {body}\n")
    with pytest.raises(error, match=text):
        orbit(2, {"factory": f"{path}:Mine"})

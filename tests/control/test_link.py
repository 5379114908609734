"""Control over a link on which every input is late."""

import numpy as np
import pytest

from streamcfsa import Controller, ControlSettings, InputError, Limits
from streamcfsa.control.regulating.link import Lateness
from streamcfsa.control.settings import Tone
from tests.control import rigs


def over_link(controller, lateness, taken):
    """The plant takes its input from the decision made `lateness(t)` samples before."""
    sent, late = [], [0]

    def decide(measured):
        decision = controller.step(measured, taken[-1], late=late[0])
        sent.append(np.vstack([decision.input, controller.plan]))
        late[0] = min(lateness(len(sent)), len(sent) - 1)
        rows = sent[-1 - late[0]]
        taken.append(rows[min(late[0], len(rows) - 1)])
        return taken[-1]

    return decide


@pytest.mark.parametrize(
    ("name", "lateness"),
    [
        ("wrong way first", lambda t: 5),
        ("three machines", lambda t: t % 7),
        ("integrator", lambda t: 3),
        ("inverted pendulum", lambda t: 2),
    ],
)
def test_it_learns_and_controls_through_its_plans_alone(name, lateness):
    decide = over_link(Controller(Limits(-3, 3)), lateness, [np.zeros(1)])
    reached, _, wait = rigs.figures(
        rigs.close_loop(rigs.RIGS[name](np.random.default_rng(0)), decide, 1800)
    )
    assert reached > 35 and wait < 800


def test_late_inputs_follow_a_reference_within_the_limits():
    rig, taken = rigs.single(np.random.default_rng(0), rigs.smooth()), [np.zeros(1)]
    rig.wave[:] = 0
    settings = ControlSettings(reference=(Tone(period=40.0, amplitude=1.0),))
    decide, seen = over_link(Controller(Limits(-2, 2, 0.5), settings), lambda t: 4, taken), []
    rigs.close_loop(rig, lambda y: seen.append(y) or decide(y), 1200)
    assert np.std((seen - settings.target(np.arange(1200), 1))[-200:]) < 0.03
    assert np.max(np.abs(taken)) <= 2 and abs(np.diff(taken[-600:], axis=0)).max() <= 0.5 + 1e-9


def test_one_stall_is_not_allowed_for_but_lasting_lateness_is():
    lateness = Lateness(16)
    assert {lateness.usual(late) for late in [*range(15), *[0] * 64]} == {0}
    assert [lateness.usual(10**9) for _ in range(20)][-1] == 16
    with pytest.raises(InputError, match="late"):
        Controller(Limits(-1, 1)).step([0.0], late=-1)

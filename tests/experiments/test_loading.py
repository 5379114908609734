import json
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcfsa.errors import InputError, RunError
from streamcfsa.experiments.catalog import shipped
from streamcfsa.experiments.loading import all_keys, load_scenario, resolve
from streamcfsa.plants.simulation import Simulation
from tests.mutants import damaged_bytes, damaged_json, survives

ROOT = Path(__file__).parents[2]


def test_the_checkouts_own_scenarios_are_shipped_and_load():
    assert set(shipped().values()) == set((ROOT / "scenarios").glob("*.toml"))
    assert all(load_scenario(name).description for name in shipped())
    assert {load_scenario(name).plant.points for name in ("periodic", "perturbed")} == {10001}


def test_every_key_is_documented():
    page = (ROOT / "docs/scenarios.md").read_text()
    names = {key[-1] for key in all_keys()}
    assert [n for n in names if f"`{n}`" not in page and f"{n}]" not in page] == []


def test_overrides_reach_any_key():
    overrides = [
        "run.steps=5000",
        "run.mode=realtime",
        "plant.sources.0.period=40",
        "plant.actuators[0].upper = 3",
        "forecaster.horizons=[2, 4]",
        "perturbations.kicks.0.step=7",
        "estimator.max_period=90",
    ]
    scenario = load_scenario("cancel", overrides)
    assert (scenario.run.steps, scenario.run.mode) == (5000, "realtime")
    assert (scenario.plant.sources[0].period, scenario.plant.actuators[0].upper) == (40, 3)
    assert (scenario.forecaster.horizons, scenario.perturbations.kicks[0].step) == ((2, 4), 7)
    assert scenario.estimator.max_period == 90


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[run]\nseed = 1\nstepz = 5", "line 3: run.stepz: unknown key; the nearest is run.steps"),
        ("[plnt]\ndt = 1", "line 1: plnt: unknown key; the nearest is plant"),
        ("[plant]\nnoise = 1", "the nearest is perturbations.noise"),
        (
            "[[plant.sources]]\nperiod = 9\n[[plant.sources]]\nperiod = 9\nwidht = 1",
            "line 5: plant.sources.1.widht: unknown key; the nearest is plant.sources.1.width",
        ),
        ("[run]\nmode = 'fast'", "line 2: run.mode: must be one of lockstep, realtime"),
        ("[run]\nsteps = 1.5", "expected a whole number, got a decimal number"),
        ("[plant]\npoints = 1000000000000", "plant.points: expected a whole number <= 1000001"),
        ("[plant]\ndt = nan", "plant.dt must be finite"),
        ("[plant]\nspeed = 1\ninductance = 1\ncapacitance = 1", "not both"),
        ("[[plant.actuators]]\nlower = 2\nupper = 1", "plant.actuators.0: lower (2.0) must be"),
        ("[[plant.actuators]]\nlower = 1\nupper = 2\nsafe = 0", "safe (0.0) must lie between"),
        (
            "[plant]\npoints = 1000001\n[forecaster]\nhorizons = [99999]",
            "fewer or shorter horizons",
        ),
        ("[control]\nhorizon = 5", "control needs [[plant.actuators]]"),
        ("[run\n", "not valid TOML"),
    ],
)
def test_a_mistake_is_placed_and_explained(tmp_path, text, expected):
    path = tmp_path / "mine.toml"
    path.write_text(text)
    with pytest.raises(InputError) as caught:
        load_scenario(path)
    assert str(caught.value).startswith(str(path))
    assert expected in str(caught.value)


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("run.step=5", "--set run.step=5: run.step: unknown key; the nearest is run.steps"),
        ("run.steps", "write KEY=VALUE"),
        ("run.steps=many", "expected a whole number, got text"),
        ("run.steps.x=1", "run.steps is a value"),
        ("plant.sources.period=5", "as in plant.sources.0"),
    ],
)
def test_a_bad_override_is_blamed(override, expected):
    with pytest.raises(InputError) as caught:
        load_scenario("cancel", [override])
    assert expected in str(caught.value)


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(InputError, match="did you mean periodic"):
        load_scenario("periodik")


def test_paths_are_relative_to_the_file_or_for_overrides_to_the_caller(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = load_scenario(ROOT / "examples/pendulum.toml", ["control.response=saved.npz"])
    assert scenario.plant.factory == f"{ROOT / 'examples/pendulum.py'}:Pendulum"
    assert scenario.control.response == str(tmp_path / "saved.npz")


LISTS = ("sources", "actuators", "probes", "kicks", "changes", "reference")
KEYS = [".".join(f"{part}.0" if part in LISTS else part for part in key) for key in all_keys()]
VALUES = st.one_of(
    st.floats().map(repr),
    st.integers().map(str),
    st.sampled_from(["0", "1", "2", "0.5", "1e30", "1e-30", "true", "{}", "[[]]", "1979-05-27"]),
    st.lists(st.integers(-1, 9), max_size=3).map(json.dumps),
    st.text(max_size=6),
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=500)
@given(
    st.sampled_from(["cancel", "driven", "switching"]),
    # A factory names code to run, which is not for chance to pick.
    st.lists(
        st.tuples(st.sampled_from([k for k in KEYS if "factory" not in k]), VALUES), max_size=2
    ),
)
def test_any_override_is_refused_clearly_or_gives_a_plant_that_steps(name, overrides):
    with suppress(InputError, RunError):
        scenario = load_scenario(name, [f"{key}={value}" for key, value in overrides])
        simulation = Simulation(scenario.plant, scenario.perturbations, scenario.run.seed)
        simulation.advance(None)
        assert simulation.truth.shape == (scenario.plant.points,)


@pytest.mark.parametrize("name", shipped())
def test_a_damaged_file_raises_only_input_errors(tmp_path, name):
    for text in damaged_bytes(shipped()[name].read_bytes(), 60):
        (tmp_path / "damaged.toml").write_bytes(text)
        with survives(InputError):
            assert load_scenario(tmp_path / "damaged.toml").run.steps > 0


@pytest.mark.parametrize("name", shipped())
def test_so_does_any_value_under_any_key(name):
    for tables in damaged_json(tomllib.loads(shipped()[name].read_text()), 60):
        with survives(InputError):
            assert resolve(tables, [], name).run.steps > 0

import json
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcfsa.control.settings import ControlSettings, Tone
from streamcfsa.online.status import Status
from streamcfsa.stream import messages as m
from streamcfsa.stream.codec import Codec, WireError
from tests.mutants import places

GRID = np.arange(6.0).reshape(2, 3)
CONTROL = ControlSettings(reference=(Tone(20.0),))
SAMPLES = [
    m.Start("r", 3, actuators=(m.Range(-1.0, 1.0),), probes=(2,), control=CONTROL),
    m.State("r", 4, GRID[0] + 1j, (0.5,), GRID.T),
    m.Block("r", 4, GRID),
    m.Truth("r", 4, (1.0,), (2.0,), (0.0,), (0.5,)),
    m.Model("r", 4, {"period": 2.5}, {"a": GRID.astype(np.float32), "b": np.zeros((0, 3), int)}),
    m.Control("r", 4, {"samples": 5}),
    m.Seen("r", 4),
    m.Forecast("r", 4, GRID, None, 0),
    m.Input("r", 4, (0.25,)),
    m.Ack("r", "forecaster", 4, 5),
    m.Error("r", 4, (0.1, None), (0.2, None)),
    m.Snapshot("r", *[GRID] * 9),
    m.Event("r", "estimator", "locked", 4, "text"),
    m.Health("r", "estimator", status=Status("locked", 2.5)),
    m.Stop("r", "plant", error="text"),
]
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["frame", "dtype", "shape", "period"]), inner)
    ),
    max_leaves=5,
)


def wire(message):
    return [bytes(frame) for frame in Codec().encode(message)]


@pytest.mark.parametrize("message", SAMPLES, ids=lambda message: type(message).__name__)
def test_a_message_comes_back_as_it_went(message):
    decoded = Codec().decode(wire(message))
    assert type(decoded) is type(message)
    np.testing.assert_equal(msgspec.structs.asdict(decoded), msgspec.structs.asdict(message))


def test_every_message_and_field_is_documented():
    page = (Path(__file__).parents[2] / "docs/wire.md").read_text()
    assert {type(message) for message in SAMPLES} == set(m.TOPICS)
    for kind, topic in m.TOPICS.items():
        assert f"`{topic}/1`" in page
        assert [name for name in kind.__struct_fields__ if f"`{name}`" not in page] == []


def test_version_1_of_a_state_stays_as_it_is():
    header = b'{"run":"r","seq":7,"values":{"frame":2},"added later":0}'
    state = Codec().decode([b"state/1", header, bytes.fromhex("000000000000f83f")])
    assert (state.run, state.seq, state.values.tolist()) == ("r", 7, [1.5])


@pytest.mark.parametrize(
    ("frames", "fault"),
    [
        ([b"state/2", b"{}"], "wrong_version"),
        ([b"statement", b"{}"], "malformed"),
        ([b"state/1"], "malformed"),
        (wire(SAMPLES[1])[:2], "malformed"),
        ([*wire(SAMPLES[1])[:2], b"short", b""], "malformed"),
        ([b"input/1", b'{"run":"r","seq":1,"values":[1e999]}'], "malformed"),
        ([b"state/1", b'{"run":"r","seq":1,"values":{"frame":2,"dtype":"O"}}', b""], "malformed"),
        ([b"start/1", b'{"run":"../r","channels":1}'], "malformed"),
        ([b"start/1", b'{"run":"r","channels":1000000,"horizons":[100000]}'], "malformed"),
        ([b"model/1", b'{"meta":{"a":' + b"[" * 100_000], "malformed"),
        ([b"event/1", bytes(33 * 2**20)], "oversized"),
    ],
)
def test_a_bad_message_names_its_fault(frames, fault):
    with pytest.raises(WireError) as caught:
        Codec().decode(frames)
    assert caught.value.fault == fault


@settings(max_examples=400)
@given(st.sampled_from(SAMPLES), st.data())
def test_damaged_bytes_raise_only_wire_errors(message, data):
    frames = wire(message)
    index = data.draw(st.integers(0, len(frames) - 1))
    cut = data.draw(st.integers(0, len(frames[index])))
    rest = frames[index][cut + data.draw(st.integers(0, 9)) :]
    frames[index] = frames[index][:cut] + data.draw(st.binary(max_size=4)) + rest
    with suppress(WireError):
        assert isinstance(Codec().decode(frames), m.Message)


@settings(max_examples=600)
@given(st.sampled_from(SAMPLES), st.integers(0, 99), JSON)
def test_any_value_in_any_field_raises_only_wire_errors(message, pick, value):
    topic, header, *arrays = wire(message)
    header = json.loads(header)
    found = list(places(header))
    holder, key = found[pick % len(found)]
    holder[key] = value
    with suppress(WireError):
        assert isinstance(Codec().decode([topic, json.dumps(header).encode(), *arrays]), m.Message)

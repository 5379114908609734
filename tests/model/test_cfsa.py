from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from streamcfsa.errors import InputError
from streamcfsa.model.archive import write_archive
from streamcfsa.model.cfsa import CFSA

VERSION_1 = Path(__file__).with_name("cfsa-v1.npz")


def factored():
    return CFSA([[1], [2], [3j]], 1, basis=[[1, -1]], offset=[0, 10])


def test_a_factored_model_gives_full_states():
    model = factored()
    assert_array_equal(model.orbit(2, 5), [[3j, 10 - 3j], [2, 8], [3j, 10 - 3j]])
    K, T, L = model.operators()
    assert_allclose(K @ (T**3) @ L @ model.state(0), [2, 8])


def test_the_model_shares_no_memory_with_its_caller():
    states = np.eye(3)
    model = CFSA(states, 0)
    states[:] = 7
    model.state(0)[:] = 7
    assert_array_equal(model.orbit(0, 3), np.eye(3))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: CFSA.fit([[1.0, 2.0]]), "at least 2 states"),
        (lambda: CFSA.fit([[1.0], [np.nan]]), r"snapshots\[1, 0\] is not finite"),
        (lambda: CFSA.fit([[1], [2, 3]]), "rectangular"),
        (lambda: CFSA.fit(["a", "b"]), "must hold numbers"),
        (lambda: CFSA.fit([1, 2], rule="best"), "'stretch' or 'nearest'"),
        (lambda: CFSA(np.eye(2), 2), "leaves no cycle"),
        (lambda: CFSA(np.eye(2), 0, basis=np.eye(3)), "2 rows"),
        (lambda: factored().state(-1), "0 or more"),
        (lambda: factored().state(1.5), "whole number"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_saved_models_load_as_they_were(tmp_path):
    factored().save(tmp_path / "model")
    for path in (tmp_path / "model", VERSION_1):
        assert_array_equal(CFSA.load(path).orbit(0, 9), factored().orbit(0, 9))


def test_a_failed_save_leaves_the_old_file(tmp_path):
    factored().save(tmp_path / "model")
    with pytest.raises(ValueError, match="pickle"):
        write_archive(tmp_path / "model", "CFSA", 1, {}, {"states": np.array([None])})
    assert CFSA.load(tmp_path / "model").period == 2
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    with pytest.raises(InputError, match="cannot write"):
        factored().save(tmp_path / "absent" / "model")


@pytest.mark.parametrize(
    "kind, version, message", [("CFSA", 2, "upgrade"), ("other", 1, "'other'"), ("CFSA", 1, "no ")]
)
def test_other_archives_are_refused(tmp_path, kind, version, message):
    write_archive(tmp_path / "model", kind, version, {}, {})
    with pytest.raises(InputError, match=message):
        CFSA.load(tmp_path / "model")


@given(place=st.integers(0, 10_000), cut=st.booleans())
def test_a_damaged_file_is_refused_or_unharmed(tmp_path_factory, place, cut):
    data = bytearray(VERSION_1.read_bytes())
    data[place % len(data)] ^= 0x55
    path = tmp_path_factory.mktemp("damaged") / "model"
    path.write_bytes(data[: place % len(data)] if cut else data)
    try:
        model = CFSA.load(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert_array_equal(model.orbit(0, 9), factored().orbit(0, 9))

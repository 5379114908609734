"""Vehicle logs: codes, states, namesakes and the start."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.files.formats.writers import SIGNALS, mdf
from tests.files.signals import BEGIN, TIME, A, B, N

pytestmark = pytest.mark.usefixtures("no_child")
COUNTS = (1000 + 100 * A).astype("u2")
SCALE = {"a": 0.1, "b": -40.0}


def coded(name, samples, conversion, times=TIME):
    return {"samples": samples, "timestamps": times, "name": name, "conversion": conversion}


@pytest.mark.parametrize(
    "conversion, expected",
    [
        ({"val_0": 65535, "text_0": b"not available", "default_addr": SCALE}, 0.1 * COUNTS - 40),
        ({"val_0": 65535, "text_0": b"open circuit", "default_addr": SCALE}, 0.1 * COUNTS - 40),
        (
            {"lower_0": 65280, "upper_0": 65535, "text_0": b"fault", "default_addr": SCALE},
            0.1 * COUNTS - 40,
        ),
        ({"val_0": 65535, "text_0": b"SNA"}, COUNTS),
        ({"val_0": 65535, "text_0": b"open circuit"}, COUNTS),
    ],
)
def test_a_code_is_no_value(read, conversion, expected):
    raw = np.where(np.arange(N) == 50, 65535, COUNTS).astype("u2")
    samples = read(mdf([[coded("oil", raw, conversion)]])).samples[:, 0]
    assert_allclose(samples, np.where(raw == 65535, np.nan, expected))


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_states_are_held(read, version):
    names = {1: b"first", 2: b"second", 4: b"fourth", 15: b"not available"}
    table = {}
    for place, (code, name) in enumerate(names.items()):
        table |= {f"val_{place}": code, f"text_{place}": name}
    gear = coded("gear", np.uint8([1, 4, 15, 2]), table, TIME[[0, 31, 77, 90]])
    plain = coded("mode", np.uint8([0, 3]).repeat(6), None, TIME[::10])
    samples = read(mdf([SIGNALS, [gear], [plain]], version)).samples
    assert_array_equal(samples[:, 2], np.repeat([1, 4, np.nan, 2], [31, 46, 13, 30]))
    assert_array_equal(samples[:, 3], np.repeat([0, 3], 60))


def test_namesakes_are_told_apart(read):
    groups = [[SIGNALS[0]], [SIGNALS[1] | {"name": "a"}]]
    assert read(mdf(groups)).names == ("a", "a (2)")
    assert_allclose(read(mdf(groups), channels="a (2)").samples[:, 0], B)
    content = mdf(groups, titles=["front", "rear"])
    assert read(content).names == ("a (front)", "a (rear)")
    assert_allclose(read(content, variable="a (rear)").samples[:, 0], B)
    assert_allclose(read(content, channels="a").samples[:, 0], A)


@pytest.mark.parametrize("hours, end", [(None, ""), (0, ""), (2, "+02:00")])
def test_times_count_from_the_start_date(read, hours, end):
    zone = None if hours is None else datetime.timezone(datetime.timedelta(hours=hours))
    table = read(mdf([SIGNALS], start=BEGIN.replace(tzinfo=zone)))
    assert table.grid.stamps(N, N + 1) == [f"2024-03-09 23:30:00.012000{end}"]

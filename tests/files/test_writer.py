import csv

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from streamcfsa import read_table
from streamcfsa.files.table import Table
from streamcfsa.files.writer import write_csv, write_forecast


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "a;=1", "a\r=1"])
@pytest.mark.parametrize("delimiter", ",;")
def test_text_cannot_become_a_formula(tmp_path, text, delimiter):
    write_csv(tmp_path / "out.csv", ["n", text], [[1, text]])
    with (tmp_path / "out.csv").open(newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


@pytest.mark.parametrize("dt, calendar", [(None, False), (0.1, False), (3600.0, True)])
@pytest.mark.parametrize("scale", [-1, 1 - 2j])
def test_a_written_forecast_reads_back(tmp_path, dt, calendar, scale):
    table = Table(np.zeros((10, 1)), ("µA",), dt, start=1.7e9 * calendar, calendar=calendar)
    forecast = scale * np.sin(np.arange(20.0))[:, None]
    write_forecast(tmp_path / "out.csv", table, forecast, forecast - 1, forecast + 1)
    again = read_table(tmp_path / "out.csv")
    assert_array_equal(again.samples, np.hstack([forecast, forecast - 1, forecast + 1]))
    assert again.names == ("µA", "µA lower", "µA upper")
    assert (again.dt, again.start) == (dt, table.start + 10 * (dt or 0))

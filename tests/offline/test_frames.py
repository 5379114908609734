"""A frame comes back as a frame, with its time continued."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

from streamcfsa import InputError, forecast
from streamcfsa.offline.containers import open_container

ROWS, AHEAD = 60, 12
BERLIN = "Europe/Berlin"


def dates(start, freq, **keywords):
    return pd.date_range(start, periods=ROWS + AHEAD, freq=freq, **keywords)


INDEXES = {
    "month starts": dates("2001-01-01", "MS", name="month"),
    "month ends": dates("2001-01-31", "ME"),
    "quarters": dates("1990-01-01", "QS", unit="s"),
    "weeks": dates("2024-01-01", "W-MON"),
    "hours as the clocks go back": dates("2024-10-24 08:00", "h", tz=BERLIN),
    "days as the clocks go forward": dates("2024-01-26", "D", tz=BERLIN),
    "dateutil's zone": dates("2024-01-26", "D", tz=f"dateutil/{BERLIN}"),
    "a fixed offset": dates("2024-01-26", "15min", tz="+05:30"),
    "business days": dates("2024-01-26", "B"),
    "business days in a zone": dates("2024-01-05 09:00", "B", tz=BERLIN),
    "Sunday to Thursday": dates("2024-01-07", pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu")),
    "a fast logger": dates("2024-05-05 12:00:00.123456789", "250ns"),
    "monthly periods": pd.period_range("2001-01", periods=ROWS + AHEAD, freq="M"),
    "weekly periods": pd.period_range("2001-01-01", periods=ROWS + AHEAD, freq="W"),
    "every tenth minute": dates("2024-01-01", "10min").to_period("min"),
    "every third month": dates("2001-02-01", "3MS").to_period("M"),
    "periods of two hours": pd.period_range("2001-01-01", periods=ROWS + AHEAD, freq="2h"),
    "times of day": pd.Index(dates("2024-01-01 20:00", "5min").time),
    "durations": pd.timedelta_range("1s", periods=ROWS + AHEAD, freq="20ms"),
    "plain dates": pd.Index(dates("2024-01-01", "D").date),
    "seconds": pd.Index(np.arange(5, ROWS + AHEAD + 5) / 100, name="t"),
    "years": pd.Index(np.arange(1950, 1950 + ROWS + AHEAD), name="year"),
    "every fifth row": pd.RangeIndex(10, 10 + 5 * (ROWS + AHEAD), 5),
}


def continued(data, **reading):
    """The table that the estimator would get, and the frame that its forecast would fill."""
    container = open_container(data, reading)
    table = container.table
    return table, container.following(np.zeros((AHEAD, len(table.names))))


def test_twenty_years_of_months_give_the_next_three():
    months = pd.date_range("2004-01-01", periods=243, freq="MS", name="month")
    season = np.cos(2 * np.pi * months.month / 12)
    whole = pd.DataFrame({"load": 50 + 10 * season, 7: season**3}, months)
    result = forecast(whole[:240], 3)
    assert_frame_equal(result.values, whole[240:], atol=0.01)
    assert "12 samples = 365.2" in repr(result)
    assert result.lower.index.equals(months[240:]) and (result.lower <= result.upper).all(axis=None)
    axes = result.plot(Figure().add_subplot())
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["load", "channel 7"]
    assert_series_equal(forecast(whole["load"][:240], 3).values, whole["load"][240:], atol=0.01)


@pytest.mark.parametrize("kind", INDEXES)
@pytest.mark.parametrize("absent", [[], [7, 30, 31]], ids=["whole", "gaps"])
def test_the_index_goes_on_and_absent_rows_are_missing_samples(kind, absent):
    index, kept = INDEXES[kind], np.delete(np.arange(ROWS), absent)
    table, following = continued(pd.DataFrame({"x": np.sin(kept)}, index[kept]))
    assert following.index.equals(index[ROWS:])
    assert (following.index.dtype, following.index.name) == (index.dtype, index.name)
    assert np.flatnonzero(np.isnan(table.samples)).tolist() == absent
    assert_allclose(table.samples[kept, 0], np.sin(kept))


@pytest.mark.parametrize("freq", ["bh", "SMS", pd.offsets.CDay(holidays=["2024-03-29"]), "6h"])
def test_a_stated_frequency_is_kept(freq):
    index = dates("2024-01-01 09:00", freq)
    table, following = continued(pd.Series(np.arange(ROWS), index[:ROWS]))
    assert following.index.equals(index[ROWS:]) and following.index.freq == index.freq
    assert len(table.samples) == ROWS
    assert (table.grid.dates(0, ROWS + AHEAD) == index.to_numpy()).all()


@pytest.mark.parametrize("kind", ["month ends", "days as the clocks go forward", "business days"])
@pytest.mark.parametrize("library", [pd, pl])
def test_a_column_of_times_goes_on_in_its_place(kind, library):
    times = INDEXES[kind]
    frame = pd.DataFrame({"a": np.sin(np.arange(ROWS)), "when": times[:ROWS], "b": 1}).drop(9)
    table, following = continued(frame if library is pd else pl.from_pandas(frame))
    assert isinstance(following, library.DataFrame) and list(following.columns) == list(frame)
    assert list(following["when"]) == list(times[ROWS:])
    assert table.names == ("a", "b") and np.isnan(table.samples[9]).all()


def test_what_read_csv_gives_needs_no_preparing():
    months = INDEXES["month starts"]
    frame = pd.DataFrame({"Month": months[:ROWS].strftime("%Y-%m-%d"), "sales": range(ROWS)})
    assert list(continued(frame)[1]["Month"]) == list(months[ROWS:])
    assert list(continued(frame.set_index("Month")[::-1])[1].index) == list(months[ROWS:])
    scope = pd.DataFrame({"Time (ms)": 2 * np.arange(ROWS), "V": np.sin(np.arange(ROWS))})
    table, following = continued(scope)
    assert table.dt == 0.002 and following.index[0] == ROWS
    assert following["Time (ms)"].tolist() == list(range(120, 144, 2))
    assert continued(scope, time="none")[0].names == ("Time (ms)", "V")


def test_numbers_that_stand_for_dates():
    days, wave = INDEXES["business days"], np.sin(np.arange(ROWS))
    spelled = pd.DataFrame({"date": days[:ROWS].strftime("%Y%m%d").astype(int), "x": wave})
    assert list(continued(spelled)[1]["date"]) == list(days[ROWS:])
    unix = 1_700_000_000_000 + 100 * np.arange(ROWS + 1)
    table, following = continued(pd.DataFrame({"timestamp": unix[:-1], "x": wave}))
    assert (table.dt, following["timestamp"].iloc[0]) == (0.1, unix[-1])
    with pytest.raises(InputError, match="join the columns of year and month"):
        continued(pd.DataFrame({"Year": days.year, "Month": days.month, "x": 1.0}))


def test_a_column_with_no_value_gets_no_forecast():
    result = forecast(pd.DataFrame({"x": [1, 2, 4] * 20, "dead": np.nan}), 2)
    assert result.values["dead"].isna().all() and result.values["x"].notna().all()


def test_uneven_stamps_are_resampled():
    seconds = np.cumsum(np.random.default_rng(0).uniform(0.2, 1.8, 400))
    table, following = continued(pd.Series(np.sin(seconds / 9), seconds), dt=0.5)
    assert_allclose(table.samples[:, 0], np.sin(table.times(0, len(table.samples)) / 9), atol=0.01)
    assert_allclose(np.diff(following.index), 0.5)


def test_rows_with_labels_or_out_of_order_are_taken_as_they_come():
    for index in ([*range(30), *range(30)], [f"row {n}" for n in range(ROWS)]):
        table, following = continued(pd.Series(np.arange(ROWS), index))
        assert table.samples[:, 0].tolist() == list(range(ROWS)) and len(following) == AHEAD


def test_nullable_and_other_numbers_are_numbers():
    columns = {kind: pd.array([1, None, 0, 1], kind) for kind in ("Int64", "Float32", "boolean")}
    table, _ = continued(pd.DataFrame(columns | {"loose": pd.array([1, None, 0.0, 1], object)}))
    assert_allclose(table.samples, np.tile([[1], [np.nan], [0], [1]], 4))


def test_polars_series_dates_and_lazy_frames():
    values = [0, 1, None, 9, 2] + [0, 1, 4, 9, 2] * 30
    result = forecast(pl.Series("x", values), 3).values
    assert result.name == "x" and result.to_list() == pytest.approx([0, 1, 4], abs=0.01)
    days = pl.date_range(datetime.date(2020, 1, 1), datetime.date(2024, 12, 1), "1mo", eager=True)
    _, following = continued(pl.LazyFrame({"day": days, "x": values[:ROWS]}))
    assert following["day"][1] == datetime.date(2025, 2, 1) and following["day"].dtype == pl.Date


@pytest.mark.parametrize("library", [pd, pl])
def test_what_cannot_be_forecast_is_named(library):
    with pytest.raises(InputError, match="column 'site' holds text"):
        forecast(library.DataFrame({"x": range(20), "site": ["north", "south"] * 10}))
    with pytest.raises(InputError, match="time 'when' is no column; choose from 'x'"):
        forecast(library.DataFrame({"x": range(20)}), time="when")
    shuffled = np.random.default_rng(0).permutation(INDEXES["weeks"].to_numpy())
    with pytest.raises(InputError, match=r'goes backwards.* time="none"'):
        forecast(library.DataFrame({"x": range(len(shuffled)), "when": shuffled}))
    with pytest.raises(InputError):
        forecast(library.DataFrame({"x": [1.0], "when": shuffled[:1]})[:0])


@pytest.mark.parametrize(
    "zone, day",
    [
        (BERLIN, "2024-03-31 02:30"),
        (BERLIN, "2024-10-27 02:30"),
        ("America/Santiago", "2024-09-08"),
    ],
)
@pytest.mark.parametrize("place", [20, ROWS - 1, ROWS + 2])
@pytest.mark.parametrize("library", [pd, pl])
def test_daily_at_an_hour_that_the_clocks_skip_or_repeat(zone, day, place, library):
    wall = dates(pd.Timestamp(day) - pd.Timedelta(days=place), "D")
    times = wall.tz_localize(zone, np.ones(len(wall), bool), nonexistent=pd.Timedelta("1h"))
    frame = pd.DataFrame({"ds": times[:ROWS], "y": np.sin(np.arange(ROWS))})
    table, following = continued(frame if library is pd else pl.from_pandas(frame))
    assert [pd.Timestamp(each).value for each in following["ds"]] == [t.value for t in times[ROWS:]]
    assert (table.grid.dates(ROWS, ROWS + AHEAD) == times[ROWS:].tz_convert(None)).all()
    assert_allclose(table.samples[:, 0], frame["y"])


@pytest.mark.parametrize("name", ["ds", "step", "week"])
@pytest.mark.parametrize("library", [pd, pl])
def test_a_column_that_counts_is_the_time(name, library):
    counts = 100 + 5 * np.arange(ROWS + AHEAD)
    table, following = continued(library.DataFrame({name: counts[:ROWS], "y": np.sin(range(ROWS))}))
    assert table.names == ("y",) and list(following[name]) == list(counts[ROWS:])


@pytest.mark.parametrize("start", ["08:00", "18:30", "22:00"])
def test_polars_times_of_day_go_on_through_midnight(start):
    times = list(dates(f"2024-01-01 {start}", "5min").time)
    _, following = continued(pl.DataFrame({"at": times[:ROWS], "y": np.sin(range(ROWS))}))
    assert following["at"].to_list() == times[ROWS:]

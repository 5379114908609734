"""The CF conventions, in classic netCDF and in HDF5."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamcfsa import InputError
from tests.files.formats.test_catalog import hdf5
from tests.files.formats.writers import SERIES, cdf5, netcdf3, netcdf4
from tests.files.signals import SIGNAL, TIME, A, N, assert_signal

pytestmark = pytest.mark.usefixtures("no_child")
both = pytest.mark.parametrize("write", [netcdf3, netcdf4])


@both
@pytest.mark.parametrize(
    "kind, marker, about",
    [
        ("f4", -9999, {"_FillValue": np.float32(-9999)}),
        ("f4", 1e20, {"missing_value": np.float64(1e20)}),
        ("f4", 9.969209968386869e36, {}),
        ("f8", 77, {"valid_range": np.array([-5.0, 5])}),
        ("i4", -32767, {"_FillValue": np.int32(-32767), "scale_factor": 1e-5, "add_offset": 2.0}),
        ("i4", 10**7, {"valid_max": np.int32(10**6), "scale_factor": 1e-5}),
    ],
)
def test_missing_and_packed_values(read, write, kind, marker, about):
    stored = (A - about.get("add_offset", 0)) / about.get("scale_factor", 1)
    stored, expected = stored.round(5 * (kind != "i4")).astype(kind), SIGNAL.copy()
    stored[7], expected[7, 0] = marker, np.nan
    assert_signal(read(write(SERIES | {"a": (("time",), stored, about)})), expected=expected)


MIDDLES = np.cumsum([0, *[31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31] * 10])


@pytest.mark.parametrize(
    "units, calendar, stamps, expected",
    [
        ("hours since 2024-01-01", "", np.arange(N), "2024-01-06 00:00:00"),
        ("minutes since 2024-1-1 6:00 -6:00", "", np.arange(N), "2024-01-01 14:00:00"),
        ("days since 1970-01-01T00:00:00Z", "gregorian", np.arange(N) / 4, "1970-01-31 00:00:00"),
        ("hours since 1-1-1 00:00:0.0", "", 17067072 + 24 * np.arange(N), "1948-04-30 00:00:00"),
        ("months since 1960-01-01", "360", np.arange(N) + 0.5, "1970-01-16 12:00:00"),
        ("days since 2000-01-01", "360_day", 15 + 30 * np.arange(N), "2010-01-16 12:00:00"),
        ("days since 2000-01-01", "noleap", MIDDLES[:-1], "2010-01-01 00:00:00"),
        ("days since 2000-1-1", "noleap", (MIDDLES[1:] + MIDDLES[:-1]) / 2, "2010-01-16 12:00:00"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_units_since_a_date(read, units, calendar, stamps, expected):
    time = ("time",), stamps.astype(float), {"units": units, "calendar": calendar or "standard"}
    table = read(netcdf3(SERIES | {"time": time}))
    assert_allclose(table.samples, SIGNAL)
    assert table.grid.stamps(N, N + 1) == [expected]


@both
def test_bounds_and_flags_hold_no_samples(read, write):
    time = ("time",), TIME, SERIES["time"][2] | {"bounds": "edges"}
    more = {"edges": (("time", "two"), np.c_[TIME, TIME + 1e-4], {})}
    more["qc"] = ("time",), np.ones(N, "i2"), {"flag_values": np.int16([0, 1])}
    assert_signal(read(write(SERIES | {"time": time} | more)), units=("V", "A"))


@both
def test_a_gridded_field_becomes_channels_wherever_its_time_axis_is(read, write):
    field = np.sin(np.arange(2 * N * 3.0)).reshape(2, N, 3)
    field[0, :, 0] = -99
    variables = {"time": SERIES["time"], "lat": (("lat",), np.array([10.0, 20]), {})}
    variables["sst"] = ("lat", "time", "x"), field, {"missing_value": -99.0, "units": "K"}
    table = read(write(variables))
    assert_allclose(table.samples, np.moveaxis(field, 1, 0).reshape(N, 6)[:, 1:])
    assert (table.names[0], table.units) == ("sst lat=10 x=1", ("K",) * 5)
    variables["wind"] = ("time", "lat"), SIGNAL, {}
    with pytest.raises(InputError, match="choose with --variable"):
        read(write(variables))
    assert_allclose(read(write(variables), variable="wind").samples, SIGNAL)


def test_attributes_count_without_named_dimensions(read):
    about = {"t": {"units": "ms"}, "x": {"scale_factor": 0.5, "units": "V"}}
    table = read(hdf5({"t": 1e3 * TIME, "x": 2 * SIGNAL}, about))
    assert_signal(table, ("0", "1"), units=("V", "V"))
    assert read(netcdf3({"x": (("n", "c"), SIGNAL, {})}, sample_rate=1e4)).dt == 1e-4


def real_netcdf4(variables):
    return cdf5(variables, "NETCDF4")


@pytest.mark.parametrize("write", [cdf5, real_netcdf4])
@pytest.mark.parametrize("kind", ["u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8"])
def test_what_was_never_written_is_missing(read, write, kind):
    counts = np.ma.array((50 + 10 * A).astype(kind), mask=np.arange(N) == 7)
    table = read(write({"time": SERIES["time"], "a": (("time",), counts, {})}))
    assert_allclose(table.samples[:, 0], counts.astype(float).filled(np.nan))


def test_bytes_may_reach_the_top_of_their_range(read):
    counts = np.linspace(0, 255, N).astype("u1")
    assert read(cdf5({"time": SERIES["time"], "a": (("time",), counts, {})})).samples[-1] == 255


TOWNS = np.array(["Boston", "Süd"], object)
LETTERS = np.array([town.encode() for town in TOWNS], "S8").view("S1").reshape(2, 8)
NUMBERS = np.int32([9410170, 9410171])


@pytest.mark.parametrize(
    "write, name, places, expected",
    [
        (netcdf3, "station", NUMBERS, NUMBERS),
        (netcdf3, "station", np.array([10.000001, 10.000002]), ["10.000001", "10.000002"]),
        (netcdf3, "station_id", NUMBERS, NUMBERS),
        (netcdf3, "station_name", LETTERS, TOWNS),
        (cdf5, "station", LETTERS, TOWNS),
        (real_netcdf4, "station", LETTERS, TOWNS),
        (real_netcdf4, "station", TOWNS, TOWNS),
        (real_netcdf4, "town", TOWNS, TOWNS),
    ],
)
@pytest.mark.parametrize("units", ["hours since 2024-01-01", "s"])
def test_stations_keep_their_names(read, write, name, places, expected, units):
    variables = {"time": (("time",), np.arange(N, dtype=float), {"units": units})}
    variables[name] = ("station", "letter")[: places.ndim], places, {}
    variables["level"] = ("time", "station"), SIGNAL, {}
    assert read(write(variables)).names == tuple(f"level station={each}" for each in expected)


def test_cdf5_with_more_header_than_data(read):
    few = {
        name: (axes, values[:9], about | {"note": "x" * 1700})
        for name, (axes, values, about) in SERIES.items()
    }
    assert_signal(read(cdf5(few)), expected=SIGNAL[:9])

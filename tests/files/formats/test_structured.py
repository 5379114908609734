"""Workbooks, columnar files, and the files of acquisition systems and simulators."""

import datetime

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat, wavfile

from streamcfsa import InputError
from streamcfsa.files.formats.catalog import format_of_content
from streamcfsa.files.formats.isolated import read_isolated
from streamcfsa.files.options import Options
from tests.files.formats import writers
from tests.files.formats.writers import FORMATS, ROWS, SIGNALS, WAVEFORM
from tests.files.signals import BEGIN, SIGNAL, TIME, A, B, N, assert_signal, saved

pytestmark = pytest.mark.usefixtures("no_child")

HOURS = [BEGIN + datetime.timedelta(hours=hour) for hour in range(N)]
START = BEGIN.replace(tzinfo=datetime.UTC).timestamp()


@pytest.mark.parametrize("write", [lambda rows: writers.xlsx({"data": rows}), writers.xls])
def test_a_workbook_with_a_title_dates_and_an_empty_cell(read, write):
    rows = [["Bench 4"], [], ["Date", "a", "b"], *map(list, zip(HOURS, A, B, strict=True))]
    rows[9][1], expected = "", SIGNAL.copy()
    expected[6, 0] = np.nan
    table = read(write(rows))
    assert_signal(table, dt=3600, expected=expected)
    assert table.start == START
    rows[20][2] = "broken"
    with pytest.raises(InputError, match="line 21: 'broken' is not a number"):
        read(write([[], *rows[1:]]))


def test_the_fullest_sheet_is_read_unless_another_is_chosen(read):
    content = writers.xlsx({"empty": [], "about": [["gain", 3]], "short": ROWS[:9], "run": ROWS})
    assert_signal(table := read(content))
    assert "sheet 'run'" in table.assumed
    assert len(read(content, sheet="short").samples) == len(read(content, sheet=2).samples) == 8
    with pytest.raises(InputError, match="--sheet 'x' is not there"):
        read(content, sheet="x")


def test_one_far_cell_cannot_fill_the_memory(read):
    with pytest.raises(InputError, match="size limit"):
        read(writers.xlsx({"data": [*ROWS, *[[]] * 50_000, [None] * 9000 + [1]]}))


@pytest.mark.parametrize("form", ["parquet", "feather"])
def test_arrow_types(read, form):
    zoned = pa.array(HOURS, pa.timestamp("ms")).cast(pa.timestamp("ms", "Asia/Tokyo"))
    holed = pa.array(A, mask=np.arange(N) == 5)
    table = read(writers.arrow({"a": holed, "note": ["ok"] * N, "b": B, "when": zoned}, form))
    assert_signal(table, dt=3600, expected=np.c_[np.where(np.arange(N) == 5, np.nan, A), B])
    assert (table.start, table.zone) == (START, "Asia/Tokyo")
    long = {"t": [*map(str, HOURS)] * 2, "tag": ["a"] * N + ["b"] * N, "v": np.r_[A, B]}
    assert_signal(read(writers.arrow(long, form)), dt=3600)
    table = read(writers.arrow({"t": TIME, "u": SIGNAL.tolist()}, form))
    assert_signal(table, ("u0", "u1"))


def test_pandas_periods_are_dates(tmp_path):
    import pandas as pd

    quarters = pd.period_range("1990Q1", periods=N, freq="Q")
    pd.DataFrame({"a": A}, quarters).to_parquet(tmp_path / "data")
    with (tmp_path / "data").open("rb") as file:  # a process that knows pandas hides the count
        table = read_isolated(format_of_content(file.read(9), tmp_path), file, Options())
    assert table.grid.stamps(N, N + 1) == ["2020-01-01 00:00:00"]


def test_tdms_runs_dates_and_plain_columns(read):
    dated = WAVEFORM | {"wf_start_time": np.datetime64(BEGIN)}
    runs = [("first", "a", B[:9], dated), ("second", "a", A, dated), ("second", "b", B, dated)]
    assert_signal(table := read(writers.tdms(runs)))
    assert table.start == START
    assert len(read(writers.tdms(runs), sheet="first").samples) == 9
    for name, time, dt in (("Time", TIME, 1e-4), ("when", np.array(HOURS, "M8[us]"), 3600)):
        plain = [("g", name, time, {}), ("g", "a", A, {}), ("g", "b", B, {})]
        assert_signal(read(writers.tdms(plain)), dt=dt)


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf_groups_at_two_rates_and_scaled_values(read, version):
    slow = {"samples": np.arange(0, N, 7), "timestamps": TIME[::7], "name": "ramp"}
    table = read(writers.mdf([[slow | {"conversion": {"a": 2.0, "b": 1.0}}], SIGNALS], version))
    assert_signal(table, ("ramp", "a", "b"), expected=np.c_[2 * np.arange(N) + 1, SIGNAL])


def test_mdf_invalid_samples_and_text(read):
    invalid = SIGNALS[0] | {"invalidation_bits": np.arange(N) == 5}
    text = {"samples": np.array([b"on"] * N), "timestamps": TIME, "name": "s", "encoding": "utf-8"}
    table = read(writers.mdf([[invalid, SIGNALS[1], text]]))
    assert np.argwhere(np.isnan(table.samples)).tolist() == [[5, 0]]
    assert table.names == ("a", "b")


def test_uff_names_come_from_the_points_and_spectra_are_left_out(read):
    spectrum = {"data": A + 1j * B, "func_type": 4, "abscissa_spec_data_type": 18}
    records = [{"data": A, "rsp_node": 12, "rsp_dir": 3}, spectrum, {"data": B, "rsp_dir": -1}]
    assert_signal(read(writers.uff(records)), ("12+Z", "1-X"))
    with pytest.raises(InputError, match="no function of time"):
        read(writers.uff([spectrum]))


@pytest.mark.parametrize(
    "tool, form, flags",
    [
        ("LTspice XVII", "Binary", "real forward double"),
        ("LTspice XVII", "Binary", "real forward fastaccess"),
        ("LTspice XVII", "Values", "real forward"),
        ("LTspice IV", "Binary", "real forward"),
        ("ngspice-44", "Binary", "real"),
        ("ngspice-44", "Values", "real"),
    ],
)
def test_spice_dialects(read, tool, form, flags):
    signs = np.where(np.arange(N) % 3, 1, -1 if "LTspice" in tool else 1)
    assert_signal(read(writers.spice(tool, form, flags, signs * TIME)), units=("V", "A"))


@pytest.mark.parametrize("form", ["Binary", "Values"])
def test_spice_with_several_plots_or_steps_or_cut_short(read, form):
    sweep = writers.spice("ngspice", form, plot="DC transfer")
    assert_signal(read(sweep + writers.spice("ngspice", form) + sweep))
    with pytest.raises(InputError, match="'DC transfer', and nothing against time"):
        read(sweep)
    steps = np.r_[TIME, TIME], (np.r_[B, A], np.r_[A, B])
    assert_signal(read(writers.spice("LTspice XVII", form, "real stepped", *steps), sheet=1))
    table = read(writers.spice("ngspice", form)[:-9])
    assert_signal(table, expected=SIGNAL[:-1])
    assert "119 points where it announces 120" in table.assumed


def test_modelica_aliases_and_the_other_layout(read):
    assert_signal(read(writers.modelica(is_transposed=False)))
    assert_allclose(read(writers.modelica(), variable="minus_a").samples[:, 0], -A)


def test_simulink_signals_keep_their_labels(read):
    signals = np.array([(A, "a"), (SIGNAL, "<b>"), (B, "")], [("values", "O"), ("label", "O")])
    content = saved(lambda file: savemat(file, {"scope": {"time": TIME, "signals": signals}}))
    assert_signal(read(content), ("a", "b0", "b1", "signal 2"), expected=np.c_[A, SIGNAL, B])
    assert_allclose(read(content, variable="a").samples[:, 0], A)


def test_the_sample_rate_wins_over_a_shaft_rate(read):
    contents = {"other": {"fs": 50}, "rig": {"rate": 25, "gs": SIGNAL, "sr": 10000}}
    assert read(saved(lambda file: savemat(file, contents))).dt == 1e-4


@pytest.mark.parametrize("cut", [1, 2, 3, 4, None])
def test_a_wav_file_keeps_its_whole_frames(read, cut):
    counts = (10000 * SIGNAL).astype("i2")
    content = saved(lambda file: wavfile.write(file, 8000, counts))
    never_closed = content[:4] + bytes(4) + content[8:40] + bytes(4) + content[44:-2]
    table = read(content[:-cut] if cut else never_closed)
    assert_array_equal(table.samples, counts[:-1] / 32768)
    assert "kept its 119 whole frames" in table.assumed


ZEROS = np.zeros(200_000)
PACKED = {
    "Parquet": lambda: writers.arrow({"a": ZEROS}),
    "Feather": lambda: writers.arrow({"a": ZEROS}, "feather"),
    "TDMS": lambda: writers.tdms([("g", "a", ZEROS.astype("i1"), WAVEFORM)]),
    "MDF": lambda: writers.mdf([[{"samples": ZEROS, "timestamps": np.arange(2e5), "name": "a"}]]),
    "netCDF": lambda: writers.netcdf3({"a": (("x",), ZEROS.astype("i1"), {})}),
    "netCDF-4": lambda: writers.netcdf4({"a": (("x",), ZEROS, {})}),
    "WAV": lambda: saved(lambda file: wavfile.write(file, 8000, ZEROS.astype("u1"))),
}


@pytest.mark.parametrize("name", PACKED)
def test_the_size_limit_holds_for_what_a_small_file_unpacks_to(read, name):
    with pytest.raises(InputError, match="its array is over the size limit"):
        read(PACKED[name](), max_mb=1)


@pytest.mark.parametrize("name", [name for name in FORMATS if name not in ("MDF", "TDMS")])
def test_a_file_cut_in_half_gives_its_first_rows_or_a_clear_error(read, name):
    content = FORMATS[name]()
    try:
        samples = read(content[: len(content) // 2]).samples
    except InputError as error:
        assert "data.csv: " in str(error)
    else:
        assert_allclose(samples, SIGNAL[: len(samples), : samples.shape[1]], atol=1e-5)


@pytest.mark.parametrize("axis", [{"wf_xunit_string": "Hz"}, {"wf_xname": "Frequency"}])
def test_a_tdms_spectrum_has_no_time(read, no_child, axis):
    spectrum = ("spectra", "psd", np.tile(B, 2), {"wf_increment": 0.5} | axis)
    table = read(writers.tdms([spectrum]))
    assert table.dt is None and len(table.samples) == 2 * N and "no time" in table.assumed
    for group in ("spectra", "signals"):
        table = read(writers.tdms([spectrum, (group, "a", A, writers.WAVEFORM)]))
        assert (table.names, table.dt) == (("a",), 1e-4)


@pytest.mark.parametrize("footer", ["\nIndex   time   v(a)\n-----\n0\t0.0\t1.5\n", "0 1 2 3 4\n"])
def test_what_follows_the_last_spice_point_is_left_out(read, footer):
    content = writers.spice("ngspice", "Values")
    assert_signal(read(content + footer.encode()))
    with pytest.raises(InputError, match="text interrupts"):
        read(content.replace(b"\n70\t", b"\nwarning\n70\t"))

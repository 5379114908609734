"""Delimited text as instruments, solvers, spreadsheets and people write it."""

import datetime
import gzip
import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamcfsa import InputError, read_table
from tests.files.signals import BEGIN, SIGNAL, N, assert_signal, rows


def european(text):
    return text.replace(".", ",")


PLAIN = rows("{t:.4f},{a},{b}")
CLEAN = "time,a,b\n" + PLAIN
TEKTRONIX = ['"Record Length",120,"Points"', '"Sample Interval",1e-4,s', "Source,CH1,"]
LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nDate\t2024/03/09\n***End_of_Header***\t\n\t\n"
    "Channels\t2\t\t\nSamples\t120\t120\t\nDate\t2024/03/09\t2024/03/09\t\n"
    "Time\t10:00:00.5\t10:00:00.5\t\nY_Unit_Label\tVolts\tVolts\t\nX0\t0.0E+0\t0.0E+0\t\n"
    "Delta_X\t0.000100\t0.000100\t\n***End_of_Header***\t\t\t\nX_Value\ta\tb\tComment\n"
)
# Each holds SIGNAL in channels a and b, at a step of 0.1 ms.
NAMED = {
    "Windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old Mac": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "mark": "\ufeff" + CLEAN,
    "UTF-16": CLEAN.encode("utf-16"),
    "LTspice UTF-16": CLEAN.replace(",", "\t").encode("utf-16-le"),
    "gzip": gzip.compress(CLEAN.encode()),
    "European": (
        "sep=;\nPrüfstand;;\n\nZeit;a;b\n" + european(rows("{t:.4f};{a};{b}")) + ";;\n"
    ).encode("cp1252"),
    "quoted commas": "t,a,b\n" + european(rows('"{t:.4f}"|"{a}"|"{b}"')).replace("|", ","),
    "comma and tab": "time,\ta,\tb\n" + rows("{t:.4f},\t{a},\t{b}"),
    "aligned": "  Time (ms)   a   b\n" + rows("{t:10.1f}{a:12.5f}{b:12.5f}", 0.1),
    "Fortran": "% t a b\n" + rows("{t:.4E} {a:.6E} {b:.6E}").replace("E", "D"),
    "savetxt": "# time,a,b\n" + PLAIN,
    "PicoScope": "Time,a,b\n(us),(V),(V)\n\n" + rows("{t:.1f},{a},{b}", 100),
    "Keysight": "x-axis,a,b\nsecond,Volt,Volt\n" + rows("{t:+.3E},{a:+.6E},{b:+.6E}"),
    "Rigol": "X,a,b,Start,Increment,\nSequence,Volt,Volt,0,1e-4\n" + rows("{i},{a},{b},"),
    "rate in a comment": "# Sample rate: 10 kHz\na,b\n" + rows("{a},{b}"),
    "numbers in the preamble": "Start,Increment\n0,1e-4\n\na,b\n" + rows("{a},{b}"),
    "Yokogawa": '"Trace","a","b"\n"Size",120,120\n"VUnit","V","V"\n"HResolution",1e-4,1e-4\n'
    + rows(",{a},{b}"),
    "Fluent": '("Time Step" "a" "b" "flow-time")\n' + rows("{i} {a} {b} {t:g}"),
    "ngspice print": "Index  time  a  b\n------\n" + rows("{i}\t{t:e}\t{a}\t{b}\t"),
    "LabVIEW": LABVIEW + rows("{t:.6f}\t{a}\t{b}"),
    "LabVIEW without X": LABVIEW + rows("\t{a}\t{b}"),
    "LabVIEW with commas": european(LABVIEW + rows("{t:.6f}\t{a}\t{b}")),
    "an X for each": "X_Value\ta\tX_Value\tb\n" + rows("{t:.4f}\t{a}\t{t:.4f}\t{b}"),
    "pandas": ",time,a,b\n" + rows("{i},{t:.4f},{a},{b}"),
    "pandas twice": ",Unnamed: 0,time,a,b\n" + rows("{i},{i},{t:.4f},{a},{b}"),
    "pandas elapsed": "t,a,b\n" + rows("0 days 00:00:{t:09.6f},{a},{b}"),
    "R": '"time" "a" "b"\n' + rows('"{i}" {t:.4f} {a} {b}'),
    "index last": "dt = 100 us\na,b,sample\n" + rows("{a},{b},{i}"),
    "time last": "a,b,time_s\n" + rows("{a},{b},{t:.4f}"),
    "another language": "Aika,a,b\n" + PLAIN,
    "a status column": "time,a,state,b\n" + rows("{t:.4f},{a},OK,{b}"),
    "a footer": CLEAN + "\nMean,0.1,0.5\nEnd of data\n",
    "a cut last line": CLEAN + "0.0120,1.",
    "a comment among rows": CLEAN.replace("0.0050,", "# probe moved\n0.0050,"),
    "newest first": "time,a,b\n" + "\n".join(PLAIN.split()[::-1]),
    "labelled rows": "\n".join(
        map(",".join, zip(*(r.split(",") for r in CLEAN.split()), strict=True))
    ),
}
# Each holds SIGNAL without names, at the step beside it.
NAMELESS = {
    "Tektronix": (
        "".join(f"{(TEKTRONIX[i:] or [',,'])[0]},{row},\n" for i, row in enumerate(PLAIN.split())),
        1e-4,
    ),
    "OpenFOAM vectors": ("# Probe 0 (0 0 0)\n#  Time\n" + rows("  {t:g}  ({a} {b})"), 1e-4),
    "ngspice wrdata": (rows("{t:e} {a} {t:e} {b}"), 1e-4),
    "a count first": ("120\n" + PLAIN, 1e-4),
    "pandas": (",0,1\n" + rows("{i},{a},{b}"), None),
    "pandas without index": ("0,1\n" + rows("{a},{b}"), None),
    "Unix milliseconds": (
        "".join(f"{1700000000000 + 20 * i},{a},{b}\n" for i, (a, b) in enumerate(SIGNAL)),
        0.02,
    ),
}


@pytest.mark.parametrize("kind", NAMED)
def test_each_form_gives_the_same_table(read, kind):
    table = read(NAMED[kind])
    assert_allclose(table.samples, SIGNAL, atol=1e-9)
    assert (table.names, table.dt) == (("a", "b"), 1e-4)


@pytest.mark.parametrize("kind", NAMELESS)
def test_forms_without_names(read, kind):
    content, dt = NAMELESS[kind]
    table = read(content)
    assert_allclose(table.samples, SIGNAL)
    assert (table.names, table.dt) == (("0", "1"), dt)


@pytest.mark.parametrize(
    "form",
    [
        "{d:%Y-%m-%dT%H:%M:%S}Z",
        "{d:%Y-%m-%d %H:%M:%S.%f}+00:00",
        "{d:%d.%m.%Y %H:%M}",
        "{d:%d/%m/%y},{d:%H:%M:%S}",
        "{d:%m/%d/%Y %I:%M:%S %p}",
        "{d:%d-%b-%Y %H:%M:%S}",
        '"{d:%a, %B %d, %Y %H:%M}"',
    ],
)
def test_calendar_stamps(read, form):
    table = read(rows(form + ",{a},{b}", 60))
    assert_allclose(table.samples, SIGNAL)
    assert (table.dt, table.calendar) == (60, True)
    assert table.start == BEGIN.replace(tzinfo=datetime.UTC).timestamp()


@pytest.mark.parametrize(
    "header, form, dt",
    [
        ("date", "{d:%Y%m%d}", 86400),
        ("Year,Month,Day,Hour,Minute", "{d:%Y,%m,%d,%H,%M}", 1800),
        ("Date,Time,ms", "{d:%d.%m.%Y,%H:%M:%S},{d.microsecond}e-3", 0.1),
    ],
)
def test_dates_written_as_numbers(read, header, form, dt):
    table = read(f"{header},a,b\n" + rows(form + ",{a},{b}", dt))
    assert_allclose(table.samples, SIGNAL)
    assert (table.dt, table.calendar) == (dt, True)


def test_times_of_day_pass_midnight_and_day_counts_are_days(read):
    assert read(rows("{d:%H:%M:%S},{a},{b}", 60)).dt == 60
    days = "".join(f"{45292 + i / 24:.8f},{a}\n" for i, a in enumerate(SIGNAL[:, 0]))
    assert read("Date,a\n" + days).dt == pytest.approx(3600)


@pytest.mark.parametrize(
    "mark", ["", "NaN", "n/a", "#N/A", "-", "null", "-1.#IND", "inf", "9.9E37"]
)
@pytest.mark.parametrize("row", [0, 50])
def test_missing_values_keep_their_place(read, mark, row):
    lines = rows("{a},{b}").split()
    lines[row] = f"{mark},{mark}"
    expected = SIGNAL.copy()
    expected[row] = np.nan
    assert_allclose(read("a,b\n" + "\n".join(lines)).samples, expected)


@pytest.mark.parametrize(
    "content, expected",
    [
        ("a\n1\n\n3\n4\n\n", [[1], [np.nan], [3], [4]]),
        ("1,5\n-0,25\n3,05\n", [[1.5], [-0.25], [3.05]]),
        ("1,5\n7,25\n3,-5\n", [[1, 5], [7, 25], [3, -5]]),
        ("a;b\n1.234,5;−2\n-7,5;1 000\n", [[1234.5, -2], [-7.5, 1000]]),
        ("(1+2j) (3-1e-2j)\n(0+0j) (1+0j)\n", [[1 + 2j, 3 - 0.01j], [0, 1]]),
        ("1+2i,4\n3,-1-1i\n", [[1 + 2j, 4], [3, -1 - 1j]]),
    ],
)
def test_spellings_of_numbers(read, content, expected):
    assert_allclose(read(content).samples, expected)


def test_channels_that_resemble_time_stay_channels(read):
    assert read("".join(f"{1 - 0.9**i},{i % 3}\n" for i in range(N))).dt is None
    assert read("U,I\n" + rows("{a},{i}")).names == ("U", "I")
    assert read("T,b\n" + rows("{a},{b}")).names == ("T", "b")
    assert read("energy,b\n" + "".join(f"{i * i},{i % 3}\n" for i in range(N))).dt is None
    assert read("".join(f"{i % 30 / 30},{i % 3}\n" for i in range(N))).dt is None


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "empty"),
        ("time,a,b\n", "no column of numbers"),
        (CLEAN.replace("0.0050,", "0.0050,x"), "line 52: 'x2.* is not a number"),
        (CLEAN.replace("0.0000,", "0.0000,x"), "line 2: 'x0.0' is not a number"),
        (CLEAN + "0.0120,x,1\n", "line 122: 'x' is not a number"),
        (CLEAN.replace("0.0050,", ""), "line 52: it has 2 cells where the other rows have 3"),
        (CLEAN.replace("0.0050,", "0.0050,1,"), "line 52: it has 4 cells"),
        (CLEAN + "Step Information: R=2\n" + PLAIN, "line 122: .*another run"),
        (CLEAN + PLAIN, "line 122: time goes backwards"),
        (PLAIN + PLAIN, "line 121: time goes backwards"),
        (CLEAN.replace("0.0050,", "0.0049,"), "line 52: its time repeats"),
        (CLEAN + "500,1,1\n", "line 122: time jumps"),
        ("time,a,b\n" + european(PLAIN), "3 names but the rows have 6"),
        ("time,a,b\n" + rows("{t:.4f},{a}x{i},{b}"), "neither numbers nor dates"),
        ("time,k,v\n" + rows("{t:.4f},1,{a}\n{t:.4f},2,{b}"), "names them with --pivot"),
        ("a;b\n1,234;987\n2,500;1,100\n", "--decimal"),
        ("".join(f"01/{m:02}/2024,{m % 3}\n" for m in range(1, 12)), "--dates"),
        (CLEAN + "\0\0\0", "line 122 holds binary data"),
        (gzip.compress(CLEAN.encode())[:-20], "cannot unpack"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_what_is_broken_or_ambiguous_is_named(read, content, message):
    with pytest.raises(InputError, match=f"data.csv: .*{message}"):
        read(content)


def test_flags_override_what_is_assumed(read):
    assert read(CLEAN, channels="b,0").names == ("b", "a")
    assert read(CLEAN, time="none").names == ("time", "a", "b")
    assert read("a,u\n" + rows("{a},{t:.4f}"), time="u").dt == 1e-4
    assert read(rows("{a},{b}"), dt=0.5).dt == 0.5
    assert read(rows("{a},{b}"), layout="rows", time="none").samples.shape == (2, N)
    assert read("9,9\n" + rows("{a},{b}"), skip_lines=1).samples.shape == (N, 2)
    assert read(rows("{a}~{b}"), delimiter="~").samples.shape == (N, 2)
    assert read("a;b\n1,234;987\n2,500;1,100\n", decimal=".").samples[0, 0] == 1234
    assert read(("ток\n" + rows("{a}")).encode("cp1251"), encoding="cp1251").names == ("ток",)
    assert read("01/02/2024,1\n01/03/2024,5\n", dates="mdy").dt == 86400
    with pytest.raises(InputError, match="'c' is not there; choose from 'a', 'b'"):
        read(CLEAN, channels="c")


def test_the_size_limit_holds_for_files_packed_files_and_arrays(read):
    with pytest.raises(InputError, match="the file is over the size limit"):
        read(CLEAN, max_mb=0.001)
    with pytest.raises(InputError, match="the unpacked file is over"):
        read(gzip.compress(b"0\n" * 10**6), max_mb=1)
    with pytest.raises(InputError, match="its array is over"):
        read("0\n" * 200_000, max_mb=1)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(NAMED["gzip"])))
    assert_allclose(read_table("-").samples, SIGNAL)


def test_lines_are_counted_across_blocks(read):
    lines = [f"{i},{i % 7}.5" for i in range(60_000)]
    lines[10:10] = ["", ""]
    lines[55_000] = "3,1"
    with pytest.raises(InputError, match="line 55002: time goes backwards"):
        read("time,a\n" + "\n".join(lines))


@pytest.mark.parametrize("block", [7, 1 << 18])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_line_breaks_within_quotes(read, monkeypatch, block, end):
    monkeypatch.setattr("streamcfsa.files.source.BLOCK", block)
    lines = rows("{t:.4f},{a},{b},ok").splitlines()
    lines[30] = lines[30].replace("ok", '"valve ""B""\n\n1,2,3 stuck"')
    content = 'time,"a\n(V)",b,note\n' + "\n".join(lines) + "\n"
    assert_signal(read(content.replace("\n", end)), ("a (V)", "b"))
    with pytest.raises(InputError, match="line 65"):
        read(content.replace("0.0060,", "0.0060,x"))


@pytest.mark.parametrize("note", ['5" pipe', '"'])
def test_inch_and_ditto_marks_open_no_quote(read, note):
    assert_signal(read("time,a,b,note\n" + rows("{t:.4f},{a},{b}," + note)))

"""The headers of loggers, scopes and solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamcfsa import InputError
from tests.files.signals import SIGNAL, TIME, A, B, N, assert_signal, rows

TOA5 = (
    '"TOA5","rig","CR6","1","CR6.Std.12","CPU:rig.CR6","1","Fast"\n'
    '"TIMESTAMP","RECORD","a","b"\n"TS","RN","V","A"\n"","","Avg","Smp"\n'
)
TOA5_ROW = '"{d:%Y-%m-%d %H:%M:%S.%f}",{i},{a},{b}'
YOKOGAWA = (
    '"Header Size",9\n"Model     ","DL850"\n"TraceName ","a   ","b   "\n"BlockSize",120,120\n'
    '"Date","2024/01/01","2024/01/01"\n"Time","00:00:00.1","00:00:00.1"\n"VUnit","V  ","A  "\n'
    '"HResolution",1.0E-04,1.0E-04\n"HOffset",-3E-02,-3E-02\n"HUnit","s","s"\n\n'
)
INFLUX = (
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
    ",result,table,_start,_stop,_time,_value,_field,host\n"
)
INFLUX_ROW = ",,%d,2024-01-01T00:00:00Z,2025-01-01T00:00:00Z,{d:%%Y-%%m-%%dT%%H:%%M:%%S.%%f}Z,%s,7"
FORMS = {
    "Campbell": TOA5 + rows(TOA5_ROW),
    "Campbell, appended": TOA5
    + rows(TOA5_ROW, places=range(70))
    + TOA5
    + rows(TOA5_ROW, places=range(60, N)),
    "Yokogawa": YOKOGAWA + rows(",{a},{b},"),
    "Yokogawa with time": YOKOGAWA + rows("{t:.4E},{a},{b}"),
    "Tecplot": 'TITLE="x"\nVARIABLES = "time", "a", "b"\nZONE T="r", I=120, F=POINT\n'
    + rows("{t:g} {a} {b}"),
    "Tecplot 360": 'VARIABLES = "t"\n"a"\n"b"\nZONE T="1"\n STRANDID=0, SOLUTIONTIME=0\n'
    " I=120, J=1, K=1\n DATAPACKING=POINT\n DT=(SINGLE SINGLE SINGLE )\n" + rows(" {t:E} {a} {b}"),
    "Tecplot, bare names": "variables=time,a b\n" + rows("{t:g}, {a}, {b}"),
    "InfluxDB": INFLUX
    + rows(INFLUX_ROW % (0, "{a},a"))
    + "\n"
    + INFLUX
    + rows(INFLUX_ROW % (1, "{b},b")),
    "InfluxDB, pivoted": ",result,table,_start,_stop,_time,a,b\n"
    + rows((INFLUX_ROW % (0, "{a},{b}")).removesuffix(",7")),
    "dates above each channel": "Trace,a,b\nDate,2024/01/01,2024/01/01\n" + rows("{t:.4f},{a},{b}"),
    "record numbers": "time,Record,a,b\n" + rows("{t:.4f},1{i:03},{a},{b}"),
}
LABVIEW = "LabVIEW Measurement\t\nSeparator\tTab\nTime_Pref\tAbsolute\n***End_of_Header***\t\n"


def segment(first, stop, form, seconds=0.0, names="a\tb", step="0.000100"):
    header = (
        f"\t\nChannels\t2\t\nSamples\t9\t9\nDate\t2024/03/09\t2024/03/09\n"
        f"Time\t10:00:{seconds:09.6f}\t10:00:{seconds:09.6f}\nY_Unit_Label\tV\tA\nX0\t0\t0\n"
        f"Delta_X\t{step}\t{step}\n***End_of_Header***\t\nX_Value\t{names}\tComment\n"
    )
    lines = (form.format(x=TIME[i - first], t=TIME[i], a=A[i], b=B[i]) for i in range(first, stop))
    return header + "".join(line + "\n" for line in lines)


@pytest.mark.parametrize("tool", FORMS)
def test_the_names_are_those_that_the_file_gives(read, tool):
    assert_signal(read(FORMS[tool]))


def test_units_and_start(read):
    assert read(FORMS["Campbell"]).units == read(FORMS["Yokogawa"]).units == ("V", "A")
    assert read(FORMS["Yokogawa"]).start == -0.03


@pytest.mark.parametrize("packing", ["BLOCK", "POINT"])
def test_tecplot_values_wherever_the_lines_break(read, packing):
    numbers = np.c_[TIME, SIGNAL].ravel("F" if packing == "BLOCK" else "C").reshape(-1, 5)
    content = f'VARIABLES="t","a","b"\nZONE I=120, DATAPACKING={packing}\n'
    content += "".join(" ".join(map(str, line)) + "\n" for line in numbers)
    assert_signal(read(content))
    with pytest.raises(InputError, match="a field on a mesh"):
        read(content.replace("I=120", "I=12, J=10"))


@pytest.mark.parametrize(
    "header",
    [
        "# x 0.1 0.2\n# y 0.3 0.4\n# z 0.5 0.6\n# Time\n",
        "# Probe 0 (0 0 0)\n# Probe 1 (1 0 0)\n# Probe 0 1\n# Time\n",
        "# Probe 0 (0 0 0)\n" * 5000 + "# Time  0  1\n",
    ],
    ids=["places", "numbers", "many"],
)
def test_openfoam_probes_are_numbered(read, header):
    assert_signal(read(header + rows("  {t:g}  {a}  {b}")), ("0", "1"))


def test_labviews_unfinished_last_row_is_left_out(read):
    assert_signal(read(LABVIEW + segment(0, N, "{t:f}\t{a}\t{b}") + "0.012\t2."))


def test_the_step_flag_replaces_labviews_stated_one(read):
    assert_signal(read(LABVIEW + segment(0, N, "\t{a}\t{b}", step="1"), dt=0.5), dt=0.5)


@pytest.mark.parametrize(
    "header, form, first",
    [
        ("forces(pressure viscous) moment(pressure)", "(({a} {b} 0) (0 0 0)) ((0 0 0))", "forces"),
        ("forces(pressure, viscous, porous)", "(({a} {b} 0) (0 0 0) (0 0 0))", "forces"),
        ("(p_x p_y p_z)\t(v_x v_y v_z)\t(w_x w_y w_z)", "({a} {b} 0)\t(0 0 0)\t(0 0 0)", "p_x"),
    ],
)
def test_a_short_openfoam_run_keeps_its_orientation(read, header, form, first):
    table = read(f"# Forces\n# Time \t{header}\n" + rows("{t:g}  \t" + form, places=range(5)))
    assert_allclose(table.samples, np.pad(SIGNAL[:5], [(0, 0), (0, 7)]))
    assert table.dt == 1e-4
    assert table.names[0].startswith(first)


@pytest.mark.parametrize("header", ["# Probe 0 (0 0 0)\n#  Probe  0\n#  Time\n", ""])
def test_a_drifting_component_is_a_channel(read, header):
    lines = (f"{t:g}  ({a} {0.2 + 0.15 * t:.6f} {b})\n" for t, a, b in np.c_[TIME, SIGNAL])
    assert_allclose(read(header + "".join(lines)).samples, np.c_[A, 0.2 + 0.15 * TIME, B])


@pytest.mark.parametrize("form", ["{t:f}\t{a}\t{b}", "{x:f}\t{a}\t{b}\tOK\t1", "\t{a}\t{b}"])
def test_labview_segments_are_joined(read, form):
    table = read(LABVIEW + segment(0, 50, form) + segment(50, N, form, 0.0052))
    assert_signal(table, units=("V", "A"))
    assert "2 segments" in table.assumed


def test_a_pause_between_labview_segments_is_missing(read):
    form = "{x:f}\t{a}\t{b}"
    table = read(LABVIEW + segment(0, 50, form) + segment(50, N, form, 0.105))
    assert_signal(table, expected=np.insert(SIGNAL, [50] * 1000, np.nan, axis=0))


def test_labview_channels_that_are_empty_or_have_their_own_x(read):
    table = read(LABVIEW + segment(0, 7, "{t:f}\t{a}\t\t\t{b}", names="a\tU\tU 1\tb\tU 2"))
    assert_signal(table, expected=SIGNAL[:7])
    lines = [f"{t:f}\t{a}\t{2 * t:f}\t{2 * t:f}\n" for t, a in np.c_[TIME, A]]
    table = read(LABVIEW + segment(0, 0, "", names="a\tX_Value\tb") + "".join(lines))
    assert_allclose(table.samples[:N], np.c_[A, TIME])


def test_labview_with_a_time_among_its_channels(read):
    lines = rows("{i}\t{t:f}\t{a}\t{b}")
    assert_signal(read(LABVIEW + segment(0, 0, "", names="Time\ta\tb", step="1") + lines))


@pytest.mark.parametrize(
    "header, titles",
    [
        ("# Probe 0 (0 0 0)\n# Probe 2 (1 0 0)\n# Probe 0 2\n# Time\n", ["probe 0", "probe 2"]),
        ("# Probe 0 (0 0 0)\n# Probe 1 (1 0 0)\n# Time  0  1\n", ["probe 0", "probe 1"]),
        ("# x 0.1 0.2\n# y 0.3 0.4\n# z 0.5 0.6\n# Time\n", ["probe 0", "probe 1"]),
        ("# Faces : 9\n# Time  \tareaAverage(U)\tmax(U)\n", ["areaAverage(U)", "max(U)"]),
    ],
)
def test_openfoam_vectors_are_named_by_probe_and_component(read, header, titles):
    table = read(header + rows("{t:g}  ({a} {b} 1)  ({b} {a} 2)"))
    assert table.names == tuple(f"{title} {axis}" for title in titles for axis in "xyz")


SETTINGS = 'Probe = ,10,1\nCoupling,AC,DC\nVertical Scale,0.5,1.0\n"Inverted = ","NO","NO"\n'


@pytest.mark.parametrize(
    "header, names",
    [
        (f"Channel Data,a,b\n{SETTINGS}Time (s),U,U\n", ("a U", "b U")),
        (f"Source,a,b\nPoints,120,\n{SETTINGS}Time (s),U,U\n", ("a U", "b U")),
        (f",CH1,CH2\n{SETTINGS}Time,U,U\n", ("CH1 U", "CH2 U")),
        (f"Source,a,b\n{SETTINGS}Second,Volt,Volt\n", ("a", "b")),
        (f"{SETTINGS}Time,U,U\n", ("U", "U (2)")),
        (f"{SETTINGS}Time,a,b\n", ("a", "b")),
    ],
)
def test_a_scopes_settings_stay_out_of_the_names(read, header, names):
    assert_signal(read(header + rows("{t:.4f},{a},{b}")), names)


@pytest.mark.parametrize("title, first, steps", [("X", 40, 40), ("X", 1, 1), ("Sample", 1, 0)])
def test_the_first_sequence_number_moves_the_start(read, title, first, steps):
    lines = "".join(f"{first + row},{value},\n" for row, value in enumerate(A))
    table = read(f"{title},CH1,Start,Increment,\nSequence,Volt,-1e-3,1e-5,\n{lines}")
    assert table.start == pytest.approx(-1e-3 + steps * 1e-5)


def test_hertz_are_not_seconds(read):
    assert_signal(read("Time (10 kHz),a,b\n" + rows("{t:.4f},{a},{b}")))
    assert_signal(read("Frequency (Hz),a,b\n" + rows("{i}.5,{a},{b}")), dt=None)
    spectrum = segment(0, N, "\t{a}\t{b}").replace("X0", "X_Dimension\tFrequency\tFrequency\nX0")
    assert_signal(read(LABVIEW + spectrum), dt=None)

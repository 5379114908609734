"""The test signal in each structured format, written by the format's library where there is one."""

import datetime
import io
import tempfile
from pathlib import Path

import h5py
import numpy as np
from scipy.io import netcdf_file, savemat

from tests.files.signals import TIME, A, B, N, saved


def on_disk(save, name):
    with tempfile.TemporaryDirectory() as folder:
        save(str(Path(folder, name)))
        return Path(folder, name).read_bytes()


def xlsx(sheets):
    import xlsxwriter

    def save(file):
        with xlsxwriter.Workbook(file, {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for number, row in enumerate(rows):
                    sheet.write_row(number, 0, row)

    return saved(save)


def xls(rows):
    import xlwt

    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="D/M/YY h:mm")
    sheet = book.add_sheet("data")
    for number, row in enumerate(rows):
        for column, cell in enumerate(row):
            sheet.write(number, column, cell, *[dated] * isinstance(cell, datetime.datetime))
    return saved(book.save)


def arrow(columns, form="parquet"):
    import pyarrow as pa
    from pyarrow import feather, parquet

    write = parquet.write_table if form == "parquet" else feather.write_feather
    return saved(lambda file: write(pa.table(columns), file))


def tdms(channels):
    """Each is a group, a name, values and properties."""
    from nptdms import ChannelObject, TdmsWriter

    def save(file):
        with TdmsWriter(file) as writer:
            writer.write_segment([ChannelObject(*each) for each in channels])

    return saved(save)


def mdf(groups, version="4.10", titles=(), start=None):
    """Each group lists the keywords of its signals."""
    from asammdf import MDF, Signal

    with MDF(version=version) as root:
        root.header.start_time = start or datetime.datetime.fromtimestamp(0, datetime.UTC)
        for group in groups:
            root.append([Signal(**each) for each in group])
        for group, title in zip(root.groups, titles, strict=False):
            group.channel_group.acq_name = title
        name = "data.mf4" if version >= "4" else "data.mdf"
        return on_disk(lambda path: root.save(path, compression=2), name)


def uff(records):
    import pyuff

    common = {"type": 58, "func_type": 1, "rsp_node": 1, "rsp_dir": 1, "ref_node": 0, "ref_dir": 0}
    common |= {"binary": 0, "x": TIME, "abscissa_spacing": 1, "abscissa_spec_data_type": 17}
    common |= {"ordinate_spec_data_type": 1, "orddenom_spec_data_type": 0}
    common |= {"rsp_ent_name": "NONE", "ref_ent_name": "NONE"}
    sets = [common | each for each in records]
    return on_disk(lambda path: pyuff.UFF(path).write_sets(sets, mode="add"), "data.uff")


def netcdf3(variables, **attributes):
    """Each variable is its dimensions, its values and its attributes."""

    def save(path):
        with netcdf_file(path, "w") as root:
            root._attributes.update(attributes)
            for name, (dimensions, values, about) in variables.items():
                for axis, length in zip(dimensions, values.shape, strict=True):
                    if axis not in root.dimensions:
                        root.createDimension(axis, length)
                variable = root.createVariable(name, values.dtype, dimensions)
                variable[:] = values
                variable._attributes.update(about)

    return on_disk(save, "data.nc")


def cdf5(variables, form="NETCDF3_64BIT_DATA"):
    from netCDF4 import Dataset

    def save(path):
        with Dataset(path, "w", format=form) as root:
            for name, (dimensions, values, about) in variables.items():
                for axis, length in zip(dimensions, values.shape, strict=True):
                    if axis not in root.dimensions:
                        root.createDimension(axis, length)
                kind = str if values.dtype == object else values.dtype
                root.createVariable(name, kind, dimensions)[:] = values
                root[name].setncatts(about)

    return on_disk(save, "data.nc")


def netcdf4(variables):
    def save(file):
        with h5py.File(file, "w") as root:
            for name, (_, values, about) in variables.items():
                root.create_dataset(name, data=values, compression="gzip").attrs.update(about)
            for name, (dimensions, values, _) in variables.items():
                for place, axis in enumerate(dimensions):
                    if axis not in root:
                        root.create_dataset(axis, values.shape[place], "f4").make_scale(
                            "This is a netCDF dimension but not a netCDF variable."
                        )
                    if not root[axis].is_scale:
                        root[axis].make_scale(axis)
                    if axis != name:
                        root[name].dims[place].attach_scale(root[axis])

    return saved(save)


def spice(tool, form, flags="real", times=TIME, values=(A, B), plot="Transient Analysis"):
    axis = "time" if plot.startswith("Transient") else "frequency"
    header = (
        f"Title: test\nDate: today\nPlotname: {plot}\nFlags: {flags}\nNo. Variables: 3\n"
        f"No. Points: {len(times)}\nCommand: {tool}\nVariables:\n\t0\t{axis}\t{axis}\n"
        f"\t1\ta\tvoltage\n\t2\tb\tdevice_current\n{form}:\n"
    )
    encoding = "utf-16-le" if tool == "LTspice XVII" else "ascii"
    if form == "Values":
        points = enumerate(zip(times, *values, strict=True))
        lines = "".join(f"{i}\t\t{t:e}\n\t{a:e}\n\t{b:e}\n" for i, (t, a, b) in points)
        return (header + lines).replace("\n", "\r\n").encode(encoding)
    kind = "f4" if "LTspice" in tool and "double" not in flags else "f8"
    if "fastaccess" in flags:
        return header.encode(encoding) + times.tobytes() + np.array(values, kind).tobytes()
    points = np.rec.fromarrays([times, *values], formats=["f8", kind, kind])
    return header.encode(encoding) + points.tobytes()


def modelica(is_transposed=True):
    """With a parameter, an alias of the other sign, an event, and the last point twice."""
    data = np.c_[TIME, A, B][np.r_[:50, 49:N, N - 1]]
    data[49, 1:] = 9
    texts = {"name": ["Time", "k", "minus_a", "a", "b"]}
    texts["description"] = ["Time in [s]", "Gain", "[V]", "Voltage [V]", "Current [A|mA]"]
    tables = {k: np.array([list(text.ljust(16)) for text in v]) for k, v in texts.items()}
    tables["dataInfo"] = np.array([[0, 1], [1, 2], [2, -2], [2, 2], [2, 3]], "i4")
    tables |= {"data_1": np.array([[0, 3.0], [1, 3]]), "data_2": data}
    tables = {k: v.T.copy() if is_transposed else v for k, v in tables.items()}
    tables |= {k: np.array(["".join(row) for row in tables[k]]) for k in texts}
    kind = ["Atrajectory", "1.1", "", "binTrans" if is_transposed else "binNormal"]
    file = io.BytesIO()
    savemat(file, {"Aclass": np.array([each.ljust(11) for each in kind])} | tables, format="4")
    return file.getvalue()


ROWS = [["time", "a", "b"], *np.c_[TIME, A, B].tolist()]
WAVEFORM = {"wf_increment": 1e-4, "wf_start_offset": 0.0}
SERIES = {
    "time": (("time",), TIME, {"units": "seconds since 2024-01-01"}),
    "a": (("time",), A, {"units": "V"}),
    "b": (("time",), B, {"units": "A"}),
}
SIGNALS = [
    {"samples": A, "timestamps": TIME, "name": "a", "unit": "V"},
    {"samples": B, "timestamps": TIME, "name": "b", "unit": "A"},
]
# Each writes the signal as a in volts and b in amperes, at a step of 0.1 ms.
FORMATS = {
    "xlsx": lambda: xlsx({"data": [ROWS[0], ["s", "V", "A"], *ROWS[1:]]}),
    "xls": lambda: xls([ROWS[0], ["s", "V", "A"], *ROWS[1:]]),
    "Parquet": lambda: arrow({"time": TIME, "a": A, "b": B}),
    "Feather": lambda: arrow({"time": TIME, "a": A, "b": B}, "feather"),
    "TDMS": lambda: tdms(
        [
            ("g", "a", A, WAVEFORM | {"unit_string": "V"}),
            ("h", "b", B, WAVEFORM | {"unit_string": "A"}),
        ]
    ),
    "MDF": lambda: mdf([SIGNALS]),
    "UFF": lambda: uff(
        [
            {"id1": "a", "data": A, "ordinate_axis_units_lab": "V"},
            {"id1": "b", "data": B, "ordinate_axis_units_lab": "A", "binary": 1},
        ]
    ),
    "netCDF": lambda: netcdf3(SERIES),
    "netCDF-4": lambda: netcdf4(SERIES),
    "CDF-5": lambda: cdf5(SERIES),
    "SPICE": lambda: spice("LTspice XVII", "Binary"),
    "Modelica": modelica,
}

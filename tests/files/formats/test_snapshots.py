"""Folders with one file for each sample."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamcfsa import InputError, read_table
from tests.files.signals import SIGNAL

FIELD = SIGNAL[:12]


def write_npy(folder, numbers, name="step_{}.npy"):
    for number, values in zip(numbers, FIELD, strict=False):
        np.save(folder / name.format(number), values)


@pytest.mark.parametrize("stride", [1, 50])
def test_numeric_order_and_a_missing_number(tmp_path, stride):
    write_npy(tmp_path, stride * np.arange(12), "run2_u{}.npy")
    write_npy(tmp_path, range(3), "p{}.npy")
    (tmp_path / f"run2_u{4 * stride}.npy").unlink()
    table = read_table(tmp_path)
    assert_allclose(table.samples, np.where(np.arange(12)[:, None] == 4, np.nan, FIELD))
    assert table.dt is None
    assert len(read_table(tmp_path, sheet="p*.npy").samples) == 3


def test_fractions_in_the_names_are_times(tmp_path):
    write_npy(tmp_path, [f"{0.25 * n:g}" for n in range(12)])
    assert read_table(tmp_path).dt == 0.25


def test_a_count_after_a_dot_is_no_fraction(tmp_path):
    write_npy(tmp_path, range(12), "case2.{}.npy")
    assert_allclose(read_table(tmp_path).samples, FIELD)


def test_a_faulty_snapshot_is_named(tmp_path):
    with pytest.raises(InputError, match="no numbered NPY or VTK snapshots"):
        read_table(tmp_path)
    write_npy(tmp_path, range(12))
    with pytest.raises(InputError, match="its array is over the size limit"):
        read_table(tmp_path, max_mb=1.8e-4)
    np.save(tmp_path / "step_7.npy", np.ones(3))
    with pytest.raises(InputError, match=r"'step_7\.npy' holds 3 values"):
        read_table(tmp_path)
    (tmp_path / "step_5.npy").write_bytes(b"")
    with pytest.raises(InputError, match=r"'step_5\.npy' is damaged"):
        read_table(tmp_path)


POLYDATA = (
    "# vtk DataFile Version 2.0\nplane\nASCII\nDATASET POLYDATA\n"
    "FIELD FieldData 1\nTimeValue 1 1 float\n{t}\nPOINTS 2 float\n0 0 0 1 0 0\nLINES 1 3\n2 0 1\n"
    "POINT_DATA 2\nSCALARS p double\nLOOKUP_TABLE default\n{a} {b}\nVECTORS U double\n1 2 3 4 5 6\n"
)
IMAGE = (
    '<VTKFile type="ImageData" version="0.1"><ImageData WholeExtent="0 2 0 0 0 0" Origin="0 0 0" '
    'Spacing="1 1 1"><Piece Extent="0 2 0 0 0 0"><CellData><DataArray type="Float64" Name="p" '
    'format="ascii">{a} {b}</DataArray></CellData></Piece></ImageData></VTKFile>'
)


@pytest.mark.parametrize("suffix, form, dt", [("vtk", POLYDATA, 0.5), ("vti", IMAGE, None)])
def test_vtk_fields(tmp_path, no_child, suffix, form, dt):
    for number, (a, b) in enumerate(FIELD):
        (tmp_path / f"s_{number}.{suffix}").write_text(form.format(t=number / 2, a=a, b=b))
    table = read_table(tmp_path, variable="p")
    assert_allclose(table.samples, FIELD)
    assert (table.names, table.dt) == (("p 0", "p 1"), dt)
    (tmp_path / f"s_3.{suffix}").write_text(form.format(t=1.5, a=1, b=2)[:-75])
    with pytest.raises(InputError, match=r"'s_3\.vt.'"):
        read_table(tmp_path)


@pytest.mark.parametrize("name", ["case_ts_{n}_t_{t:.6f}", "t{t:.1f}_step{n}_rank0"])
def test_a_step_and_its_time_in_one_name(tmp_path, name):
    for number, values in enumerate(FIELD):
        np.save(tmp_path / f"{name.format(n=5 * number, t=2.0 * number)}.npy", values)
    table = read_table(tmp_path)
    assert_allclose(table.samples, FIELD)
    assert table.dt == 2


def test_a_collection_gives_the_order_the_times_and_the_parts(tmp_path, no_child):
    (tmp_path / "out").mkdir()
    entries = ""
    for number, (a, b) in enumerate(FIELD):
        for part in (0, 1):
            name = f"out/{11 - number}-{part}.vti"
            (tmp_path / name).write_text(IMAGE.format(a=a + part, b=b + part))
            entries += f'<DataSet timestep="{3 + number / 4}" part="{part}" file="{name}"/>'
    text = f'<VTKFile type="Collection"><Collection>{entries}</Collection></VTKFile>'
    (tmp_path / "case.pvd").write_text(text)
    (tmp_path / "out/case.pvd").write_text(text.replace("out/", ""))
    for path in ("case.pvd", ".", "out"):
        table = read_table(tmp_path / path)
        assert_allclose(table.samples, np.c_[FIELD, FIELD + 1])
        assert (table.start, table.dt) == (3, 0.25)
    (tmp_path / "out/4-1.vti").unlink()
    with pytest.raises(InputError, match=r"'4-1\.vti' is listed, and is not there"):
        read_table(tmp_path / "case.pvd")

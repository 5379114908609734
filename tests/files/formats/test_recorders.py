"""WFDB, EDF and sound, each written by its library; and formats that are only named."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamcfsa import InputError, read_table
from tests.files.signals import BEGIN, SIGNAL, A, B, N, saved

pytestmark = pytest.mark.usefixtures("no_child")
START = BEGIN.replace(tzinfo=datetime.UTC).timestamp()


def write_wfdb(folder, form="16", **more):
    import wfdb

    about = {"fmt": [form] * 2, "adc_gain": [500, 500], "baseline": [7, 0]}
    wfdb.wrsamp("beat", 250, ["mV", "V"], ["II", "V1"], write_dir=str(folder), **about | more)


@pytest.mark.parametrize("form", ["16", "212"])
@pytest.mark.parametrize("name", ["beat.hea", "beat.dat", "beat"])
def test_a_wfdb_record_by_any_of_its_names(tmp_path, form, name):
    expected = SIGNAL.copy()
    expected[9, 1] = np.nan
    write_wfdb(tmp_path, form, p_signal=expected)
    table = read_table(tmp_path / name)
    assert_allclose(table.samples, expected, atol=2e-3)
    assert (table.names, table.units, table.dt) == (("II", "V1"), ("mV", "V"), 0.004)


def test_a_wfdb_record_with_a_date_and_two_rates(tmp_path):
    write_wfdb(tmp_path, e_p_signal=[A, B[::2]], samps_per_frame=[2, 1], base_datetime=BEGIN)
    table = read_table(tmp_path / "beat.hea")
    assert (table.dt, table.start, table.calendar) == (0.002, START, True)
    assert_allclose(table.samples[:-1], SIGNAL[:-1], atol=0.02)


def test_a_wfdb_header_is_never_the_data(tmp_path, read):
    write_wfdb(tmp_path, p_signal=SIGNAL)
    with pytest.raises(InputError, match="the header of a WFDB record; give its path"):
        read((tmp_path / "beat.hea").read_bytes(), "renamed.txt")
    (tmp_path / "beat.dat").unlink()
    with pytest.raises(InputError, match=r"put 'beat\.dat' beside it"):
        read_table(tmp_path / "beat.hea")


def edf(kind="Edf", dated=True, slow=1):
    import edfio

    signal = getattr(edfio, f"{kind}Signal")
    signals = [
        signal(A, 20, label="Fp1", physical_dimension="uV"),
        signal(B[::slow], 20 / slow, label="Resp"),
    ]
    recording = edfio.Recording(startdate=BEGIN.date() if dated else None)
    notes = [edfio.EdfAnnotation(1, None, "eyes shut")]
    root = getattr(edfio, kind)
    return root(signals, recording=recording, starttime=BEGIN.time(), annotations=notes).to_bytes()


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_edf(read, kind):
    table = read(edf(kind))
    assert_allclose(table.samples, SIGNAL, atol=1e-3)
    assert (table.names, table.units) == (("Fp1", "Resp"), ("uV", ""))
    assert (table.dt, table.start, table.calendar) == (0.05, START, True)
    assert read(edf(kind), zone="Europe/Berlin").start == START - 3600
    assert not read(edf(kind, dated=False)).calendar
    assert_allclose(read(edf(kind, slow=2)).samples[:-1], SIGNAL[:-1], atol=0.02)


def test_edf_with_a_pause_or_cut_short(read):
    paused = edf().replace(b"EDF+C", b"EDF+D").replace(b"+5\x14\x14", b"+7\x14\x14")
    assert_array_equal(np.flatnonzero(np.isnan(read(paused).samples[:, 0])), range(100, 140))
    table = read(edf()[:-10])
    assert len(table.samples) == N - 20 and "5 records where it announces 6" in table.assumed


def sound(form, values=SIGNAL / 4, **more):
    import soundfile

    return saved(lambda file: soundfile.write(file, values, 8000, format=form, **more))


@pytest.mark.parametrize("form, subtype", [("FLAC", "PCM_16"), ("FLAC", "PCM_24"), ("AIFF", None)])
def test_lossless_sound(read, form, subtype):
    table = read(sound(form, subtype=subtype))
    assert_allclose(table.samples, SIGNAL / 4, atol=1e-4)
    assert table.dt == 1 / 8000


def test_ogg(read):
    tone = np.sin(np.arange(8000) / 3) / 2
    assert_allclose(read(sound("OGG", tone)).samples[2000:6000, 0], tone[2000:6000], atol=0.05)


def test_flac_that_was_cut_short_or_unpacks_to_too_much(read):
    noise = np.random.default_rng(0).uniform(-1, 1, (40_000, 1))
    table = read(sound("FLAC", noise)[:60_000])
    assert_allclose(table.samples, noise[: len(table.samples)], atol=1e-4)
    assert len(table.samples) > 20_000 and "cut short" in table.assumed
    with pytest.raises(InputError, match="size limit"):
        read(sound("FLAC", np.zeros(10**6)), max_mb=1)


@pytest.mark.parametrize(
    "content, name",
    [
        ('{\n "t": 1,\n "v": 2,\n "w": 3\n}\n', "JSON"),
        ('[{"t": 1, "v": 2},\n{"t": 2, "v": 3}]\n', "JSON"),
        ("Brain Vision Data Exchange Header File Version 1.0\nCh1=Fp1,,0.1\n", "BrainVision"),
        (b"SQLite format 3\0" + bytes(99), "SQLite"),
        (b"GDF 2.20" + bytes(99), "GDF"),
        (b"XDF:\x01" + bytes(99), "XDF"),
        (b"\x28\xb5\x2f\xfd" + bytes(99), "Zstandard; unpack it"),
    ],
)
def test_a_format_that_is_not_read_is_named(read, content, name):
    with pytest.raises(InputError, match=f"it is .*{name}"):
        read(content)

import gzip
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from streamcfsa import Detector, InputError, OnlineCFSA
from streamcfsa.model.archive import read_archive, write_archive
from tests.streams import field, noisy, wave

T = np.arange(12_000)
CLEAN = np.sin(T / 9.3) + 0.5 * np.sin(2 * T / 9.3 + 1)
CALM = noisy(CLEAN, 0.05, seed=3)


def during(start, length):
    return (start <= T) & (start + length > T)


def knocked(stream, *starts, size=0.8):
    return stream + size * sum(during(start, 3) for start in starts)


def detected(stream, **settings):
    detector = Detector(**settings)
    assert np.isfinite(detector.update_many(stream)).all()
    return detector


def starts(stream, **settings):
    return [alarm.start for alarm in detected(stream, **settings).alarms]


@pytest.mark.parametrize(
    "stream",
    [
        *(CALM, CLEAN, np.ones(len(T)), 1.0 * T, np.sign(np.sin(T / 20.3)), np.round(20 * CLEAN)),
        *(CLEAN * np.exp(-T / 1500), CLEAN * np.exp(T / 9000), noisy(0.0 * T, 1)),
        *(np.where(during(5000, gap), np.nan, CLEAN) for gap in (1, 5, 777)),
        np.where(noisy(0.0 * T, 1) > 1, np.nan, CALM),
    ],
)
def test_a_stream_that_keeps_its_pattern_raises_no_alarm(stream):
    assert starts(stream) == []


FAULTS = {
    "knock": knocked(CLEAN, 5000),
    "stuck": np.where(during(5000, 30), CLEAN[5000], CLEAN),
    "sag": CLEAN * (1 - 0.25 * during(5000, 200)),
    "slip": np.where(T >= 5000, np.roll(CLEAN, 9), CLEAN),
    "lasting step": CLEAN + 1000 * (T >= 5000),
    "lasting noise": CLEAN + noisy(0.0 * T, 0.3) * (T >= 5000),
    "lasting silence": CLEAN * (T < 5000),
    "new period": np.sin(np.cumsum(np.where(T >= 5000, 0.14, 0.1))),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_alarms_once_and_names_its_channel(fault):
    stream = noisy(np.column_stack([CLEAN, FAULTS[fault], -CLEAN]), 0.05) * [1e-6, 1, 1e6]
    (alarm,) = detected(stream + np.array([0, 1e7, 0])).alarms
    assert 5000 <= alarm.start < 5058 and alarm.end < 6500 and alarm.peak > 1
    assert (alarm.channels, alarm.is_over) == ((1,), True)


@pytest.mark.parametrize("glitch", [9.9e37, -9999, 1e300])
@pytest.mark.parametrize("length", [1, 300])
def test_a_glitch_does_not_blind_it(glitch, length):
    assert starts(np.where(during(3000, length), glitch, knocked(CALM, 9000))) == [3000, 9000]


def test_a_fault_alarms_again_but_a_habit_does_not():
    assert starts(knocked(CALM, 3000, 6000, 9000)) == [3000, 6000, 9000]
    assert len(starts(knocked(CALM, *range(3000, 12_000, 600)))) == 3


def test_a_wide_stream_names_the_channel_even_beside_a_dead_one():
    stream = noisy(field(T[:3000] / 61.3, 64), 0.02)
    stream[2500:2503, 21] += 1
    stream[:, 20] = np.nan
    assert [(a.start, a.channels) for a in detected(stream).alarms] == [(2500, (21,))]


def test_a_complex_stream_counts_its_channels_whole():
    stream = np.column_stack([CALM + 1j * CALM[::-1], CALM + 1j * knocked(CALM, 7000)])
    assert [(a.start, a.channels) for a in detected(stream).alarms] == [(7000, (1,))]


def test_the_setting_moves_the_threshold():
    heavy = np.random.default_rng(0).standard_t(3, 60_000)
    counts = [len(starts(heavy, false_alarms=rate)) for rate in (1e-3, 1e-5, 1e-12, 0)]
    assert 60 > counts[0] > counts[1] > counts[2] == counts[3] == 0


def test_blocks_samples_gaps_and_a_saved_copy_all_agree(tmp_path):
    stream = knocked(CALM, 1500)[:2200, None] * [1, 2]
    stream[900:950] = np.nan
    whole, single = Detector(), Detector()
    scores, found = whole.update_many(stream), [single.update(state) for state in stream[:900]]
    single.skip(50)
    found += [0] * 50 + [single.update(state) for state in stream[950:1502]]
    single.save(tmp_path / "detector")
    single = Detector.load(tmp_path / "detector")
    assert single.alarm.start == 1500
    assert single.peek(stream[1502]) == scores[1502]
    assert_array_equal(found + [single.update(state) for state in stream[1502:]], scores)
    assert single.alarms == whole.alarms
    assert [(alarm.end, alarm.is_over) for alarm in whole.news()] == [
        (1500, False),
        (whole.alarms[0].end, True),
    ]


def test_a_file_of_format_1_goes_on(tmp_path):
    packed = Path(__file__).with_name("detector-v1.npz.gz").read_bytes()
    (tmp_path / "detector").write_bytes(gzip.decompress(packed))
    detector = Detector.load(tmp_path / "detector")
    detector.update_many(knocked(CALM, 1500, size=2)[1000:2000])
    assert [alarm.start for alarm in detector.alarms] == [900, 1500]


def test_a_damaged_file_is_refused(tmp_path):
    detected(CALM[:100]).save(path := tmp_path / "detector")
    _, meta, arrays = read_archive(path, "Detector", 1)
    for changed_meta, changed_arrays in [
        ({"channels": 10**12}, {}),
        ({"samples": -1}, {}),
        ({"struck": [[0, 2.0, 0]]}, {}),
        ({}, {"pasts": arrays["pasts"][..., :50]}),
        ({}, {"envelopes": arrays["envelopes"] - 1e6}),
        ({}, {"views": arrays["views"] * np.nan}),
    ]:
        write_archive(path, "Detector", 1, meta | changed_meta, arrays | changed_arrays)
        with pytest.raises(InputError, match="damaged"):
            Detector.load(path)
    OnlineCFSA().save(path)
    with pytest.raises(InputError, match="not a saved Detector"):
        Detector.load(path)


def test_bad_input_changes_nothing():
    detector = detected(wave(10, 5, channels=2))
    for bad in [1], [1, np.inf], ["a", "b"]:
        with pytest.raises(InputError):
            detector.update(bad)
        with pytest.raises(InputError):
            detector.update_many([[1, 2], bad])
    assert detector.samples == 10
    for rate in -1, 0.5, "often", np.nan:
        with pytest.raises(InputError, match="false_alarms"):
            Detector(rate)

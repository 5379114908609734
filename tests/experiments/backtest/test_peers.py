import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from streamcfsa.experiments.backtest import peers
from streamcfsa.experiments.backtest.stronger_peers import STRONGER
from tests.streams import lorenz, noisy, rms, wave

PEERS = peers.AUTOREGRESSIONS | peers.REPLAYS | STRONGER


@pytest.mark.parametrize("poles", [[0.9j, -0.9j, 0.5], [0.9j, 0.6 + 0.3j]])
def test_burg_finds_the_filter_that_made_the_noise(poles):
    polynomial = np.poly(poles)
    series = lfilter([1], polynomial, noisy(np.zeros(20000), 1))
    assert_allclose(peers.burg_polynomial(series, len(poles)), polynomial, atol=0.03)


def test_the_nearest_stretch_is_the_one_that_a_plain_search_finds():
    past = noisy(np.zeros((300, 2)), 1)
    end = min(range(10, 281), key=lambda end: np.sum((past[end - 10 : end] - past[-10:]) ** 2))
    assert_allclose(peers.nearest_stretches(past, 20, 1), past[end : end + 20])


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.parametrize(("channels", "unit"), [(2, 1e-200), (3, 1e200), (2, 1j), (80, 1 + 1j)])
def test_a_peer_continues_a_cycle_with_a_gap_and_a_dead_channel(name, channels, unit):
    samples = noisy(wave(630, 20, channels=channels), 0.01)
    samples[:, 0], samples[100, 1] = 3, np.nan
    assert_allclose(PEERS[name](unit * samples[:600], 30) / unit, samples[600:], atol=0.08)


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.parametrize("shape", [(2, 1), (50, 2), (2, 70)])
def test_a_peer_holds_a_constant_however_short(name, shape):
    assert_allclose(PEERS[name](np.full(shape, 2.0), 3), np.full((3, shape[1]), 2.0))


@pytest.mark.parametrize("name", STRONGER)
def test_a_stronger_peer_beats_burg_where_it_is_meant_to(name):
    samples = noisy(lorenz(1600, 0.02), 0.05)
    if name == "vector autoregression":
        samples[:, 0], samples[:, 1] = (white := noisy(np.zeros(1605), 9))[5:], white[:-5]

    def error(peer):
        return rms(
            np.array(
                [peer(samples[:at], 5)[:, 1] - samples[at:][:5, 1] for at in (1400, 1490, 1580)]
            )
        )

    assert error(STRONGER[name]) < error(PEERS["Burg 32"]) / 3


def test_the_accuracy_table_has_a_row_for_each_recording(tmp_path):
    (tmp_path / "tone").mkdir()
    np.savez(tmp_path / "tone/samples.npz", samples=noisy(wave(600, 16), 0.1))
    np.save(tmp_path / "noise.npy", noisy(np.zeros(300), 1))
    (tmp_path / "README.md").write_text("No samples here.")
    script = Path(__file__).parents[3] / "tools/accuracy.py"
    command = [sys.executable, script, tmp_path, "--jobs=1", "--origins=9", "--cycle=noise.npy=40"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    noise, tone = (line[2:-2].split(" | ") for line in done.stdout.splitlines()[2:4])
    assert noise[:2] == ["noise.npy", "5, 40"] and tone[0] == "tone"
    assert [float(noise[3]), float(tone[3])] == pytest.approx([1, 1], abs=0.15)
    means = re.findall(r"geometric mean is ([\d.]+),", done.stdout)
    for mean, column in zip(means, (2, 5), strict=True):
        ratios = [float(cell) for row in (noise, tone) for cell in row[column : column + 2]]
        assert float(mean) ** 4 == pytest.approx(np.prod(ratios), abs=0.04)
    assert float(tone[8].rstrip("%")) == pytest.approx(95, abs=5)
    assert "left out README.md" in done.stderr

"""Plants made of impulse responses and recordings in files."""

import numpy as np
import pytest
from scipy import io, signal
from scipy.io import wavfile

from streamcfsa import Controller, InputError, Limits
from streamcfsa.experiments.loading import load_scenario
from streamcfsa.files.recording import Recording
from streamcfsa.monitor.report.control import control_section
from streamcfsa.monitor.report.digest import Digest
from streamcfsa.plants.settings import Source
from streamcfsa.plants.sources import Aperiodic
from tests.control import rooms
from tests.loop import UNREPORTED, summary_of

RANDOM, RATE = np.random.default_rng(0), 8000
PRIMARY = np.transpose([rooms.random_path(RANDOM, 30, 20) for _ in range(2)]) / 2
SECONDARY = np.array([rooms.random_path(RANDOM, 8, 16) for _ in range(6)]).T.reshape(-1, 2, 3) / 2
LEAK, SOURCE = SECONDARY[:, 0] / 4, rooms.band(RANDOM, 3000)
SCENARIO = """
[plant]
dt = 1.25e-4
paths = {primary = "paths.npz:primary", secondary = "paths.npz:secondary", leak = "paths.npz:leak"}
sources = [{shape = "recording", file = "source.wav", amplitude = 2}]
actuators = [{input = 2, lower = -20, upper = 20}]
probes = [{channel = "y1"}]
feedforward = [{channel = "reference"}]
[perturbations]
noise = 0.01
[run]
steps = 2400
"""


@pytest.fixture
def scenario(tmp_path):
    np.savez(tmp_path / "paths.npz", primary=PRIMARY, secondary=SECONDARY, leak=LEAK)
    wavfile.write(tmp_path / "source.wav", RATE, SOURCE)
    (tmp_path / "room.toml").write_text(SCENARIO)
    return tmp_path / "room.toml"


def write(path, taps, rate=RATE):
    columns = taps.reshape(len(taps), -1)
    {
        ".npy": lambda: np.save(path, taps),
        ".mat": lambda: io.savemat(path, {"taps": taps}),
        ".wav": lambda: wavfile.write(path, rate, columns),
        ".csv": lambda: np.savetxt(path, columns, delimiter=","),
    }[path.suffix]()
    return f"plant.paths.secondary={path}"


@pytest.mark.parametrize("suffix", [".npy", ".mat", ".wav", ".csv"])
def test_each_format_gives_the_same_plant(scenario, suffix):
    changes = [write(scenario.with_suffix(suffix), SECONDARY), "perturbations.noise=0"]
    simulation, inputs, states = (
        load_scenario(scenario, changes).simulation(),
        SOURCE[::-1][:90],
        [],
    )
    for value in inputs:
        states.append(simulation.measure())
        simulation.advance(np.array([[value]]))
    source = 2 * SOURCE[:90] / np.sqrt(np.mean(SOURCE**2))

    def heard(taps, sent):
        return signal.lfilter(np.append(0, taps), 1, sent)

    probe = heard(PRIMARY[:, 1], source) + heard(SECONDARY[:, 1, 2], inputs)
    expected = np.transpose([probe, source + heard(LEAK[:, 2], inputs)])
    assert np.array(states)[:, 1:] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "taps", "rate", "cause"),
    [
        ("odd.npy", SECONDARY[:, 0], RATE, "3 column.* do not fit the 2 sensor"),
        ("turned.npy", SECONDARY.transpose(1, 2, 0), RATE, "lags first"),
        ("hole.npy", np.where(SECONDARY > 0.2, np.nan, SECONDARY), RATE, "is not a number"),
        ("silent.npy", 0 * SECONDARY, RATE, "all zeros"),
        ("fast.wav", SECONDARY, 44100, "44100 samples a second, but the plant has 8000"),
    ],
)
def test_bad_paths_are_refused_with_the_cause(scenario, name, taps, rate, cause):
    with pytest.raises(InputError, match=f"plant.paths.secondary: .*{cause}"):
        load_scenario(scenario, [write(scenario.with_name(name), taps, rate)])


def test_three_processes_cancel_as_the_controller_alone_does(scenario, tmp_path):
    summary = summary_of("run", str(scenario), "--out", str(tmp_path / "run"), command=UNREPORTED)
    simulation, controller, rows = (
        load_scenario(scenario).simulation(),
        Controller(Limits(-20, 20)),
        [],
    )
    for _ in range(2400):
        _, probe, reference = simulation.measure()
        rows.append([simulation.uncontrolled[0][0], simulation.truth[1]])
        simulation.advance(controller.step([probe], feedforward=[reference]).input[None])
    whole, left = np.sum(np.square(rows[1800:]), axis=0)
    assert 10 < summary["attenuation_db"] == pytest.approx(10 * np.log10(whole / left), abs=1)
    assert summary_of("replay", str(tmp_path / "run"), "--check")["check"]["inputs"] == 2400
    caption = control_section(Digest(Recording(tmp_path / "run/recording.mcap"))).caption
    assert all(words in caption for words in ("spectrum", "standard errors", "sensors: reference"))


def test_noise_has_its_rms_and_its_band():
    noise = Aperiodic(Source(shape="noise", band=(5, 20), amplitude=3), 0, 0, {})
    values = np.array([noise.advance(1) for _ in range(20_000)])
    frequencies, power = signal.welch(values)
    assert values.std() == pytest.approx(3, rel=0.05)
    assert power[(frequencies > 0.04) & (frequencies < 0.23)].sum() > 0.95 * power.sum()

import json
import pickle
import zipfile
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest

from streamcfsa import CFSA, InputError, OnlineCFSA
from streamcfsa.model.archive import HEADER
from streamcfsa.online.experts.seats import SEATS
from streamcfsa.online.fit import Fit
from streamcfsa.online.fitting.estimator import Estimator
from streamcfsa.online.tracking.forecaster import Forecaster
from tests.mutants import damaged_bytes, damaged_json, survives
from tests.streams import eventful, fed, learned, miss, rms, wave


@pytest.mark.parametrize("channels", [2, 80])
@pytest.mark.parametrize("at", [0, 5, 555, 730])
def test_a_loaded_estimator_continues_exactly_as_the_original(tmp_path, channels, at):
    stream = eventful(channels)
    original = fed(stream[:at], OnlineCFSA(memory_mb=channels * 8e-6 * 500))
    original.save(tmp_path / "saved")
    loaded = OnlineCFSA.load(tmp_path / "saved")
    for piece in np.array_split(stream[at:], 12):
        fed(piece, original), fed(piece, loaded)
        assert (loaded.status, loaded.events) == (original.status, original.events)
        assert np.array_equal(loaded.forecast_interval(70), original.forecast_interval(70))
    assert loaded.period == pytest.approx(60.3, rel=0.01)


@pytest.mark.parametrize("channels", [2, 80])
def test_forecasts_do_not_depend_on_when_or_where_they_are_made(channels):
    asked_often, asked_rarely = OnlineCFSA(), OnlineCFSA()
    estimator, forecaster = Estimator(), Forecaster()
    for time, state in enumerate(eventful(channels)[:900]):
        fed([state], asked_often).forecast(time % 5 + 1)
        fed([state], asked_rarely)
        forecaster.update(state)
        if fit := estimator.update(state):
            meta, arrays = fit.pack()
            forecaster.adopt(Fit.unpack(json.loads(json.dumps(meta)), arrays))
        if time % 97 == 0:
            assert np.array_equal(asked_rarely.forecast(30), asked_often.forecast(30))
            assert np.array_equal(asked_rarely.forecast(30), forecaster.predict(range(1, 31)))


def test_a_model_that_arrives_late_catches_up():
    stream = eventful(2)[:650]
    prompt, late, fit = Forecaster(), Forecaster(), None
    estimator = Estimator()
    for time, state in enumerate(stream):
        prompt.update(state), late.update(state)
        if time < 560 and (new := estimator.update(state)):
            prompt.adopt(fit := new)
    late.adopt(fit)
    assert np.array_equal(late.predict([1, 20]), prompt.predict([1, 20]))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_file_of_each_version_opens_and_goes_on(version):
    online = OnlineCFSA.load(Path(__file__).with_name(f"online-v{version}.npz"))
    stream = wave(600, 12.5, channels=2)
    assert (online.samples, online.period, online.events[0].kind) == (100, 12.5, "locked")
    assert miss(online, stream[100:]) < 1e-12
    assert miss(fed(stream[100:500], online), stream[500:]) < 1e-12


def test_what_is_no_saved_estimator_is_refused(tmp_path):
    path = tmp_path / "saved"
    fed(wave(200, 20)).save(path)
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(tmp_path / "part", "w") as part:
        for name in archive.namelist()[:-2]:
            part.writestr(name, archive.read(name))
    path.write_bytes(whole[: len(whole) // 2])
    CFSA(np.eye(2), 0).save(tmp_path / "other")
    for name, message in [
        ("saved", "damaged"),
        ("part", "damaged"),
        ("other", "CFSA"),
        ("none", "read"),
    ]:
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            OnlineCFSA.load(tmp_path / name)


@pytest.mark.parametrize("channels", [2, 80])
def test_a_fit_with_any_array_of_the_wrong_shape_or_infinite_is_refused(channels):
    estimator = Estimator()
    fits = [fit for state in eventful(channels)[:400] if (fit := estimator.update(state))]
    meta, arrays = fits[-1].pack()
    for name, array in arrays.items():
        for damaged in (array[..., None], np.full(array.shape or 1, np.inf))[
            : 1 + bool(array.size)
        ]:
            with pytest.raises(InputError, match="damaged model"):
                Fit.unpack(meta, arrays | {name: damaged})


def edited(path, change):
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist()}
    change((header := json.loads(members[HEADER]))["meta"])
    with zipfile.ZipFile(path, "w") as file:
        for name, data in (members | {HEADER: json.dumps(header)}).items():
            file.writestr(name, data)
    return path


@pytest.mark.parametrize(
    "change",
    [
        *(lambda meta, seat=seat: meta["seats"].pop(seat.name) for seat in SEATS),
        lambda meta: meta["seats"]["modes"].update(version=0, expert="of another layout"),
        lambda meta: meta["seats"].update(unknown=meta["seats"]["replay"]),
        lambda meta: meta.update(workings_version=0, workings={"of": "another layout"}),
    ],
)
def test_what_is_absent_or_of_another_version_is_fitted_anew(tmp_path, change):
    stream = eventful(2)[:700]
    (original := learned(stream[:400])).save(tmp_path / "saved")
    loaded = OnlineCFSA.load(edited(tmp_path / "saved", change))
    assert (loaded.samples, loaded.events) == (400, original.events)
    assert loaded.period == pytest.approx(original.period, rel=0.002)
    assert rms(loaded.forecast(40) - original.forecast(40)) < 0.05
    assert fed(stream[400:], loaded).locked
    # An expert may abstain, but each has been asked.
    assert all(loaded._estimator._workings.learner.panel.fitted[:-1])


def test_copies_go_on_as_the_original_does():
    (original := learned((stream := eventful(2))[:500])).forecast(9)
    for twin in [deepcopy(original), pickle.loads(pickle.dumps(original)), original]:
        found = fed(stream[500:503], twin).forecast(9)
        assert np.array_equal(found, learned(stream[:503]).forecast(9))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_damaged_file_is_refused_or_goes_on(tmp_path, version):
    path = tmp_path / "saved"
    learned(eventful(2)[:300]).save(path)
    stored = Path(__file__).with_name(f"online-v{version}.npz")
    with zipfile.ZipFile(path if version == 3 else stored) as file:
        members = {name: file.read(name) for name in file.namelist()}
    headers = damaged_json(json.loads(members[HEADER]), 12 if version == 1 else 40)
    changes = [{HEADER: json.dumps(header)} for header in headers]
    for seed, name in enumerate(list(members)[::4]):
        changes += [{name: data} for data in damaged_bytes(members[name], 1, seed)]
    for change in changes:
        with zipfile.ZipFile(path, "w") as file:
            for name, data in (members | change).items():
                file.writestr(name, data)
        with survives(InputError):
            online = OnlineCFSA.load(path)
            online.update_many(eventful(2)[300:316])
            assert online.forecast_interval(5)[0].shape == (5, 2)

import threading

import numpy as np
import pytest

from streamcfsa import InputError, OnlineCFSA
from streamcfsa.online import background
from streamcfsa.online.fitting.learner import Learner
from tests.streams import fed, miss, noisy, wave

STREAM = noisy(wave(900, 37.3, channels=2), 0.02)


def workers():
    return [thread for thread in threading.enumerate() if thread.name == "streamcfsa estimator"]


@pytest.fixture
def held_refit(monkeypatch):
    """Events: a refit has begun; it may go on."""
    begun, released, look = threading.Event(), threading.Event(), Learner.look

    def held(*arguments):
        begun.set()
        released.wait()
        return look(*arguments)

    monkeypatch.setattr(Learner, "look", held)
    yield begun, released
    released.set()


def test_once_closed_it_has_learned_what_inline_refits_would():
    with OnlineCFSA(background=True) as online:
        fed(STREAM[:400], online).update_many(STREAM[400:])
        assert len(workers()) == 1
    assert not workers()
    assert np.array_equal(online.forecast(50), fed(STREAM).forecast(50))


def test_no_call_waits_for_a_refit(held_refit):
    begun, released = held_refit
    with OnlineCFSA(background=True) as online:
        fed(STREAM[:20], online)
        begun.wait()
        assert (fed(STREAM[20:], online).forecast(3) == STREAM[-1]).all()
        assert online.samples == len(STREAM) and not online.locked
        released.set()
    assert online.period == pytest.approx(37.3, rel=1e-3)


def test_when_refits_fall_behind_the_oldest_states_are_dropped(held_refit, monkeypatch):
    monkeypatch.setattr(background, "BACKLOG_BYTES", 100_000)
    (begun, released), stream = held_refit, wave(5100, 40)
    with OnlineCFSA(background=True) as online:
        fed(stream[:20], online)
        begun.wait()
        fed(stream[20:5000], online)
        assert len(online._worker._items) < 400
        released.set()
    assert online.samples == 5000 and miss(online, stream[5000:]) < 1e-9


def test_a_failure_surfaces_in_the_caller(monkeypatch):
    monkeypatch.setattr(Learner, "look", lambda *_: 1 / 0)
    online = OnlineCFSA(background=True)
    (worker,) = workers()
    online.update_many(STREAM)
    worker.join()
    for call in (lambda: online.update(STREAM[0]), lambda: online.forecast(1), online.close):
        with pytest.raises(ZeroDivisionError):
            call()


def test_a_bad_state_is_refused_at_once():
    with OnlineCFSA(background=True) as online:
        with pytest.raises(InputError, match="infinite"):
            fed(STREAM[:50], online).update([1, np.inf])
        assert online.samples == 50


def test_it_is_saved_whole_and_loaded_into_the_background(tmp_path):
    with OnlineCFSA(background=True) as online:
        fed(STREAM, online).save(tmp_path / "saved")
    with OnlineCFSA.load(tmp_path / "saved", background=True) as loaded:
        assert np.array_equal(loaded.forecast(50), online.forecast(50))


def test_an_estimator_that_is_dropped_ends_its_thread():
    fed(STREAM[:50], OnlineCFSA(background=True))
    assert not workers()

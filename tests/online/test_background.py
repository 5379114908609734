import sys
import threading
from concurrent.futures import ThreadPoolExecutor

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
        waiting = len(online._worker._items)
        released.set()
    assert waiting < 400 and any("fell behind" in event.text for event in online.events)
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


@pytest.fixture
def restless_threads():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


@pytest.mark.parametrize("in_background", [True, False])
def test_another_thread_may_forecast_save_and_close_and_no_sample_is_lost(
    tmp_path, restless_threads, in_background
):
    online, rounds = fed(STREAM[:9], OnlineCFSA(background=in_background)), threading.Semaphore(0)

    def callback():
        for time, state in enumerate(STREAM[9:]):
            assert time % 100 or rounds.acquire(timeout=60)
            online.update(state)

    with ThreadPoolExecutor(1) as pool:
        feeding = pool.submit(callback)
        while not feeding.done():
            rounds.release()
            before = online.samples
            assert np.isfinite(online.forecast(20)).all()
            online.save(tmp_path / "saved")
            assert before <= OnlineCFSA.load(tmp_path / "saved").samples <= online.samples
            if before > 400:
                online.close()
        feeding.result()
    online.close()
    assert np.array_equal(online.forecast(50), fed(STREAM).forecast(50))


def test_updates_do_not_wait_for_a_save(held_refit, tmp_path):
    begun, released = held_refit
    with OnlineCFSA(background=True) as online, ThreadPoolExecutor(1) as pool:
        fed(STREAM[:20], online)
        begun.wait()
        saving = pool.submit(online.save, tmp_path / "saved")
        fed(STREAM[20:], online).skip(5)
        is_early = saving.done()
        released.set()
    assert not is_early and OnlineCFSA.load(tmp_path / "saved").samples == len(STREAM) + 5

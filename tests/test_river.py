"""The adapter, in river's own evaluation."""

import math

import numpy as np
import pytest
from river import compose, metrics, time_series

from streamcfsa.river import CFSADetector, CFSAForecaster
from tests.streams import noisy, scheduled


def wave(t):
    return 5 + math.sin(math.tau * t / 12.4)


class Perfect(time_series.base.Forecaster):
    seen = 0

    def learn_one(self, y, x=None):
        self.seen += 1

    def forecast(self, horizon, xs=None):
        return [wave(self.seen + step) for step in range(horizon)]


@pytest.mark.filterwarnings("ignore:`time_series.evaluate` is deprecated")
def test_in_rivers_evaluation_it_scores_as_a_perfect_forecaster_does():
    scores = []
    for model in (CFSAForecaster(), Perfect()):
        for t in range(200):
            model.learn_one(wave(t))
        series = [({}, wave(t)) for t in range(200, 400)]
        scores.append(time_series.evaluate(series, model, metrics.MAE(), horizon=6).get())
    assert len(scores[0]) == 6 and scores[0] == pytest.approx(scores[1], abs=1e-3)


def test_it_forecasts_before_it_has_learned_and_clones_afresh():
    model = CFSAForecaster(max_period=50)
    model.learn_one(None)
    assert model.forecast(2) == [0, 0]
    model.learn_one(3)
    assert model.forecast(2) == [3, 3]
    clone = model.clone()
    assert (clone.max_period, clone.online.samples) == (50, 0)


def test_features_are_inputs_known_in_advance_and_need_not_all_be_given():
    truth, schedule = scheduled(930)
    xs = [{"heating": on, "note": "text"} for on in schedule[:, 0] > 0]
    model = CFSAForecaster()
    for y, x in zip(truth[:900, 0], xs, strict=False):
        model.learn_one(y, x)
    assert model.forecast(30, xs[900:]) == pytest.approx(truth[900:, 0], abs=0.01)
    with pytest.warns(UserWarning, match="lacks the input 'heating'"):
        assert model.forecast(5) == model.forecast(5, xs[899:900] * 5)
    model.learn_one(truth[900, 0], {"other": 1})
    assert model.online.samples == 901


def test_the_detector_scores_without_learning_and_works_in_a_pipeline():
    stream = noisy(np.sin(np.arange(1500) / 6), 0.02)
    model = compose.Select("y") | CFSADetector()
    assert model.score_one({"y": 1}) == 0
    for n, y in enumerate(stream[:-1]):
        model.learn_one({"y": y, "n": n})
    assert model.score_one({"y": 5}) > 1 > model.score_one({"y": stream[-1]}) > 0
    assert (model[-1].detector.samples, model[-1].detector.alarms) == (1499, ())

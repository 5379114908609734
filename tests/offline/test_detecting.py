import csv

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from streamcfsa import Detector, InputError, detect
from tests.streams import noisy, wave

STREAM = noisy(wave(3000, 37.5, channels=2), 0.03)
STREAM[2000:2010, 1] += 1


def test_an_array_gets_the_detectors_scores():
    found, detector = detect(STREAM), Detector()
    assert np.array_equal(found.scores, detector.update_many(STREAM))
    assert found.alarms == detector.alarms != ()
    assert detect(STREAM[:2005]).alarms[0].end == 2004


def test_a_frame_gives_its_names_and_times_as_text(tmp_path):
    index = pd.date_range("2024-01-01", periods=3000, freq="min")
    found = detect(pd.DataFrame(STREAM, index, ["a", "=$x^$"]))
    assert found.times[found.alarms[0].start] == np.datetime64("2024-01-02T09:20")
    assert "09:20:00: samples 2000 to" in repr(found)
    found.to_csv(tmp_path / "alarms.csv")
    (row,) = csv.DictReader((tmp_path / "alarms.csv").read_text().splitlines())
    assert (row["start"], row["channels"]) == ("2000", "'=$x^$")
    found.plot(figure := Figure())
    figure.savefig(tmp_path / "alarms.png")
    assert [len(axes.patches) for axes in figure.axes] == [0, 1, 1]


def test_too_short_a_series_is_not_called_calm():
    assert "none of which was judged" in repr(detect(STREAM[:300]))
    with pytest.raises(InputError, match="holds text"):
        detect(["a", "b"])

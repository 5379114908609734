import numpy as np
import pytest

from streamcfsa.nodes.snapshots import Snapshots
from streamcfsa.online.tracking.forecaster import Forecaster
from streamcfsa.stream.messages import Start, State


def first_snapshot(start, numbers):
    snapshots, forecaster = Snapshots(start), Forecaster()
    for seq in numbers:
        if gap := seq - forecaster.samples:
            forecaster.skip(gap)
        forecaster.update(values := np.full(start.channels, float(seq)))
        if snapshot := snapshots.add(State("a", seq, values), forecaster, wanted=True):
            return snapshot
    return None


@pytest.mark.parametrize("numbers", [(0, 1), (0, 2), (0, 9, 10)])
def test_a_wave_comes_with_the_forecast_of_its_own_sample(numbers):
    snapshot = first_snapshot(Start("a", 26, length=1.0), numbers)
    assert snapshot.targets.tolist() == [snapshot.samples[-1]] == [numbers[-1]]
    assert snapshot.forecast.tolist() == [[numbers[-2]] * 26]


def test_channels_that_are_no_line_get_a_forecast_that_runs_ahead():
    assert first_snapshot(Start("a", 26), (0, 1)).targets[-1] > 30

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


def test_no_line_bridges_lost_samples():
    snapshot = first_snapshot(Start("a", 2), (0, 9))
    assert snapshot.samples.tolist() == [0, 1, 8, 9]
    assert np.isnan(snapshot.measured[:, 0]).tolist() == [False, True, True, False]


def test_a_picked_channel_joins_the_wave_with_a_forecast_that_runs_ahead():
    snapshots, forecaster = Snapshots(Start("a", 1000)), Forecaster()
    for seq in range(6):
        if seq == 4:
            snapshots.request({5, 10**6})
        forecaster.update(values := np.arange(1000.0))
        snapshot = snapshots.add(State("a", seq, values), forecaster, wanted=True)
    assert snapshot.measured[-1].tolist() == snapshot.channels.tolist()
    picked = snapshot.measured[:, snapshot.channels == 5].ravel()
    np.testing.assert_array_equal(picked, [np.nan] * 4 + [5, 5])
    assert snapshot.targets[0] == 5 and snapshot.targets[-1] > 30

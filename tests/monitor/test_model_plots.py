import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from streamcfsa.model.shift import Shift
from streamcfsa.monitor.model_plots import draw_orbit, draw_pseudospectra, draw_state_diagram


@pytest.mark.parametrize(
    "shift, labels",
    [
        (Shift(0, 1), "1"),
        (Shift(2, 3), "1 2 3 4 5"),
        (Shift(900, 2), "1 2 3 4 … 898 899 900 901 902"),
    ],
)
def test_each_state_drawn_has_a_number_and_one_arrow(shift, labels):
    axes = Figure().subplots()
    draw_state_diagram(axes, shift)
    assert [text.get_text() for text in axes.texts] == labels.split()
    assert sum(isinstance(patch, FancyArrowPatch) for patch in axes.patches) == len(axes.texts)


@pytest.mark.parametrize("values", [[0.5], [0.5j]])
def test_the_pseudospectra_of_a_number_are_discs_round_it(values):
    axes = Figure().subplots()
    draw_pseudospectra(axes, np.diag(values))
    outlines = axes.collections[-1]
    for level, path in zip(outlines.levels, outlines.get_paths(), strict=True):
        assert abs(path.vertices @ [1, 1j] - values[0]) == pytest.approx(10**level, abs=0.005)


def test_a_wide_orbit_is_thinned_but_keeps_its_extent():
    picture = draw_orbit(Figure().subplots(), np.ones((30, 10001)), (0, 3))
    assert picture.get_array().shape[0] <= 1000
    assert picture.get_extent() == [0, 3, -0.5, 10000.5]

"""Estimators that release 0.2 saved: one with each kind of expert in use, and a wide one."""

import json
from pathlib import Path

import numpy as np
import pytest

from streamcfsa import OnlineCFSA

FOLDER = Path(__file__).with_name("v2")
FACTS = json.loads((FOLDER / "facts.json").read_text())


@pytest.mark.parametrize("name", FACTS)
def test_it_opens_forecasts_as_it_did_and_goes_on(name, tmp_path):
    online, then = OnlineCFSA.load(FOLDER / f"{name}.npz"), FACTS[name]
    assert (online.samples, online.period) == (then["samples"], then["period"])
    assert name == "wide" or online.experts[name.replace("-", " ")] > 0.2
    bounds = np.array(online.forecast_interval(6))[..., 0]
    assert bounds == pytest.approx(np.array([then["lower"], then["upper"]]), abs=1e-5)
    online.save(tmp_path / "again")
    again, coming = OnlineCFSA.load(tmp_path / "again"), online.forecast(150)
    online.update_many(coming), again.update_many(coming)
    assert np.array_equal(again.forecast(6), online.forecast(6))

"""The estimator as one of river's forecasters, and the detector as one of its anomaly detectors."""

import math
import sys
import warnings
from collections.abc import Mapping
from importlib.util import find_spec
from itertools import accumulate, islice
from numbers import Real
from typing import Any

import numpy as np

from streamcfsa import Detector, OnlineCFSA
from streamcfsa.extras import missing_extra
from streamcfsa.online.samples.inputs import MOST_INPUTS
from streamcfsa.online.settings import DetectorSettings

if find_spec("river") is None:
    raise ModuleNotFoundError(missing_extra("streamcfsa.river", "river"), name="river")

from river import anomaly, base
from river.time_series.base import Forecaster

# river has moved this class.
AnomalyDetector: Any = getattr(base, "AnomalyDetector", None) or anomaly.base.AnomalyDetector


class CFSAForecaster(Forecaster):  # type: ignore[misc]
    """An `OnlineCFSA` of one channel, for river's evaluation and pipelines.

    None and NaN are missing samples. The numbers among the first sample's features are taken as
    inputs known in advance; other features are ignored.

    Parameters
    ----------
    tolerance, min_period, max_period, memory_mb
        As for `OnlineCFSA`.

    Attributes
    ----------
    online : OnlineCFSA
        The estimator, with its `periods`, `modes` and intervals.

    Examples
    --------
    >>> model = CFSAForecaster()
    >>> for y in [3, 1, 4, 1, 5] * 40:
    ...     model.learn_one(y)
    >>> [round(y, 2) for y in model.forecast(3)]
    [3.0, 1.0, 4.0]
    """

    def __init__(
        self,
        tolerance: float | None = None,
        min_period: float | None = None,
        max_period: float | None = None,
        memory_mb: float | None = None,
    ) -> None:
        # river clones and prints a model from the attributes that its arguments name.
        self.tolerance, self.memory_mb = tolerance, memory_mb
        self.min_period, self.max_period = min_period, max_period
        self.online = OnlineCFSA(tolerance, min_period, max_period, memory_mb)
        self._has_learned = False
        self._newest: dict[Any, float] = {}

    def learn_one(self, y: float | None, x: dict[Any, Any] | None = None) -> None:
        """Take the next value.

        Parameters
        ----------
        y
            The value.
        x
            Its features. An input that is absent keeps its value.
        """
        value = math.nan if y is None else float(y)
        if not self.online.samples:
            self._newest = dict(islice(_numbers(x).items(), MOST_INPUTS))
        newest = _updated(self._newest, x)
        self.online.update([value], list(newest.values()) or None)
        self._newest = newest
        self._has_learned |= value == value

    def forecast(self, horizon: int, xs: list[dict[Any, Any]] | None = None) -> list[float]:
        """Forecast the next values.

        Parameters
        ----------
        horizon
            How many.
        xs
            The features of each. Where they lack an input it keeps its value, with a warning.

        Returns
        -------
        list of float
            Zeros before the first value, as a loop that forecasts and then learns needs.
        """
        if not self._has_learned:
            return [0.0] * horizon
        coming = [*(xs or []), *[None] * horizon][:horizon]
        # river's forecasters may be asked without features, so this cannot be an error.
        if lacking := [
            name for name in self._newest if any(name not in _numbers(x) for x in coming)
        ]:
            text = (
                f"xs lacks the input {lacking[0]!r} for some of the {horizon} steps, so it is held"
            )
            warnings.warn(text, stacklevel=2)
        rows = [list(row.values()) for row in accumulate(coming, _updated, initial=self._newest)]
        planned = rows[1:] if self._newest and horizon else None
        return [float(value) for value in self.online.forecast(horizon, planned)[:, 0]]


class CFSADetector(AnomalyDetector):  # type: ignore[misc]
    """A `Detector` of the numbers among the first sample's features. Above 1 is an alarm.

    Parameters
    ----------
    false_alarms
        As for `Detector`.

    Attributes
    ----------
    detector : Detector
        With the `alarms` of the samples learned. Their channels are places in `features`.

    Examples
    --------
    >>> model = CFSADetector()
    >>> for y in [3, 1, 4, 1, 5] * 200:
    ...     model.learn_one({"y": y})
    >>> model.score_one({"y": 9}) > 1 > model.score_one({"y": 3})
    True
    """

    def __init__(self, false_alarms: float = DetectorSettings().false_alarms) -> None:
        self.false_alarms, self.detector = false_alarms, Detector(false_alarms)
        self.features: list[Any] = []

    def learn_one(self, x: dict[Any, Any]) -> None:
        """Take the next sample. A feature that is absent is missing."""
        self.features = self.features or list(_numbers(x))
        if self.features:
            self.detector.update(self._state(x))

    def score_one(self, x: dict[Any, Any]) -> float:
        """The score that this would get as the next sample. Nothing is learned."""
        return self.detector.peek(self._state(x)) if self.features else 0.0

    def _state(self, x: dict[Any, Any]) -> list[float]:
        numbers = _numbers(x)
        return [numbers.get(name, math.nan) for name in self.features]


def _numbers(x: dict[Any, Any] | None) -> dict[Any, float]:
    features = x.items() if isinstance(x, Mapping) else ()
    numbers: list[Any] = [pair for pair in features if isinstance(pair[1], Real | np.bool_)]
    return {name: float(each) for name, each in numbers if abs(each) <= sys.float_info.max}


def _updated(inputs: dict[Any, float], x: dict[Any, Any] | None) -> dict[Any, float]:
    numbers = _numbers(x)
    return {name: numbers.get(name, value) for name, value in inputs.items()}

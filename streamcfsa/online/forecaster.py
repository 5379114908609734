"""The path by which release 0.2 named the fast half."""

from streamcfsa.online.tracking.forecaster import Forecaster

__all__ = ["Forecaster"]

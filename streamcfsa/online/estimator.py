"""The path by which release 0.2 named the slow half."""

from streamcfsa.online.fitting.estimator import Estimator

__all__ = ["Estimator"]

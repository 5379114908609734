"""Scenarios, backtests and sweeps."""

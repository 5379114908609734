"""Identification and constrained predictive control."""

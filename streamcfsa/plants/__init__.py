"""Simulated plants, their sources and their perturbations."""

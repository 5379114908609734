"""Readers for users' data, and recordings."""

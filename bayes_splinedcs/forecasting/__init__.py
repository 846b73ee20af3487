"""Predictive moments and paths, VWAP weights and orders."""

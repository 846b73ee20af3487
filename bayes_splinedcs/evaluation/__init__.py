"""Losses, PIT checks, model comparison, backtests and batches."""

"""Losses, PIT checks, model comparison and backtests."""

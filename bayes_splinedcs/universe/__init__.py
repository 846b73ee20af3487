"""Fits of many symbols, which are updated, forecast and saved together."""

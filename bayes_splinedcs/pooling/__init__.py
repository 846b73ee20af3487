"""Symbols that draw their parameters from a population, which is learnt with them."""

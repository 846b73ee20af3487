"""Guessing the market that rows come from, and what looks wrong or new in them."""

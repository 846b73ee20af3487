"""Guessing the market that rows come from, and what looks wrong or new in them.

Begin at `recognition.py`, which returns the record in `decision.py`. Times of day and lengths of
time are in seconds, and `wall` times are in nanoseconds.
"""

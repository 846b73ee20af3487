"""A live desk: orders, bars and fills, followed through the day and kept in a journal.

Begin with desk.py. A message is checked (admission/), written to disk (journal.py), and then
applied to what the desk knows (state.py). Slices and reports are worked out from that on request.

Three words are used throughout:

- An instant is a time in nanoseconds: in UTC, or on the data's own clock if that has no zone.
- A symbol's evening is its fit as it stood before the live bars of the day (tape.py).
- The night is the work between two trading days: a snapshot, and any refits (night.py).
"""

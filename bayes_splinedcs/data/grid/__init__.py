"""The grid of bins: filling it, updating it and storing it."""

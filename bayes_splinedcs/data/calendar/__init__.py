"""The trading calendar: which market this is, and when each of its days opens and closes."""

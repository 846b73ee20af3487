"""The code that guesses. Each part returns a decision, which the rest of `data` only applies."""

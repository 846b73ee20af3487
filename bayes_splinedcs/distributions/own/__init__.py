"""Laws of the user's own. Everything that the model needs is derived from their log density."""

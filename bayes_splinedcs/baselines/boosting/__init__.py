"""The peer `boosted`: gradient-boosted trees, trained on all the symbols of a universe at once."""

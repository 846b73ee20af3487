"""A class for each law of a bin's volume, and the distributions that follow from them."""

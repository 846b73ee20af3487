"""The PyMC model, ML, MAP and NUTS, and the fit."""

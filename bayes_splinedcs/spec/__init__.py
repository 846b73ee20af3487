"""What a model is: components, splines, priors and parameters."""

"""Error distributions: density, score, cdf, quantile, moments, score mgf and draws."""

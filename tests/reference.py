"""The papers' equations as a plain loop, sharing no code with the package.

It carries the whole vector of knots, builds the spline from the matrices P and Q of Appendix B
in Ito (2013), and takes its densities from SciPy.
"""

import numpy as np
from scipy import optimize, special, stats


def natural_spline(knots, n_bins):
    """Weights that turn heights at the bins `knots` (counted from 1) into a value for each bin."""
    k, h = len(knots), np.diff(knots).astype(float)
    p, q = 2 * np.eye(k), np.zeros((k, k))
    for j in range(1, k - 1):
        both = h[j - 1] + h[j]
        p[j, j - 1], p[j, j + 1] = h[j - 1] / both, h[j] / both
        q[j, j - 1 : j + 2] = 6 / (h[j - 1] * both), -6 / (h[j - 1] * h[j]), 6 / (h[j] * both)
    r, s = np.zeros((2, n_bins, k))
    for tau in range(1, n_bins + 1):
        j = max(np.searchsorted(knots, tau), 1)
        gaps = np.array([knots[j] - tau, tau - knots[j - 1]])
        r[tau - 1, j - 1 : j + 1] = gaps / h[j - 1]
        s[tau - 1, j - 1 : j + 1] = gaps * (gaps**2 - h[j - 1] ** 2) / (6 * h[j - 1])
    return r + s @ np.linalg.solve(p, q)


def with_last_knot(heights, weights):
    total = weights.sum(axis=0)
    return np.append(heights, -total[:-1] @ heights / total[-1])


def filter_gb2(volume, position, returns, events, weights, v):
    """Log scale of each bin. `v` holds the parameters by name, without the last knot."""
    gamma = with_last_knot(v["gamma"], weights)
    kappa_star = with_last_knot(v.get("kappa_star", 0 * gamma[1:]), weights)
    nu, xi, zeta = v["nu"], v["xi"], v["zeta"]
    mu, beta, event = 0.0, v.get("beta", 0.0), 0.0
    etas = [[0.0] * len(v["phi_1"]), [0.0] * len(v["phi_2"])]
    log_scale = np.empty(len(volume))
    for t, y in enumerate(volume):
        if "kappa_event" in v:
            event = v["phi_event"] * event + events[t] @ v["kappa_event"]
        spline = weights[position[t]] @ gamma
        log_scale[t] = v["omega"] + mu + etas[0][0] + etas[1][0] + spline + event
        if np.isnan(y):
            u = push = 0.0
        else:
            b = 1 / (1 + (y * np.exp(-log_scale[t])) ** -nu) if y > 0 else 0.0
            u = nu * (xi + zeta) * b - nu * xi
            push = np.sign(-returns[t]) * (u + nu * xi)
        mu += beta + v["kappa_mu"] * u
        beta += v.get("kappa_beta", 0.0) * u
        gamma = gamma + kappa_star * u
        for j, eta in enumerate(etas, start=1):
            newest = sum(phi * lag for phi, lag in zip(v[f"phi_{j}"], eta, strict=True))
            newest += v[f"kappa_eta_{j}"] * u + v.get(f"kappa_asym_{j}", 0.0) * push
            eta[:] = [newest, *eta[:-1]]
    return log_scale


def log_likelihood(volume, position, returns, events, weights, v):
    log_scale = filter_gb2(volume, position, returns, events, weights, v)
    y, nu = volume[volume > 0], v["nu"]
    # error ** nu has the beta prime distribution.
    power = (y * np.exp(-log_scale[volume > 0])) ** nu
    positive = stats.betaprime.logpdf(power, v["xi"], v["zeta"]) + np.log(nu * power / y)
    n_zeros = (volume == 0).sum()
    return positive.sum() + len(y) * np.log1p(-v["p_zero"]) + n_zeros * np.log(v["p_zero"])


def tracked_log_likelihood(volume, errors, shapes, p, centre):
    """A level and the four trackers of docs/model.md. Every score is a numerical derivative."""
    nu = shapes.get("nu") or 1 / shapes["sigma"]
    log_density_of_z = {
        "gb2": lambda z: stats.betaprime.logpdf(np.exp(z), shapes["xi"], shapes["zeta"]) + z,
        "generalised-gamma": lambda z: stats.loggamma.logpdf(z, shapes["xi"]),
        "log-normal": stats.norm.logpdf,
    }[errors]

    def slope(function, x):
        return (function(x + 1e-5) - function(x - 1e-5)) / 2e-5

    mode = optimize.brentq(lambda z: slope(log_density_of_z, z), -5, 5)
    level, widths, shifts, total = p["omega"], np.zeros(2), np.zeros(2), 0.0
    for y in volume:
        score = width_score = zero_score = 0.0
        if not np.isnan(y):
            above_usual = level + mode / nu - centre
            p_zero = special.expit(p["zero_logit"] + p["zero_slope"] * above_usual + shifts.sum())
            total += stats.bernoulli.logpmf(int(y == 0), p_zero)
            zero_score = (y == 0) - p_zero
            score = p["zero_slope"] * zero_score
        if y > 0:
            z = mode + (nu * (np.log(y) - level) - mode) / np.exp(widths.sum())
            total += log_density_of_z(z) + np.log(nu / y) - widths.sum()
            score -= nu * np.exp(widths.sum()) * slope(log_density_of_z, z)
            surprise = -(z - mode) * slope(log_density_of_z, z)
            width_score = (surprise**-4 + 10.0**-4) ** -0.25 - 1
        level += p["kappa_mu"] * score
        for i, speed in enumerate(("slow", "fast")):
            widths[i] *= p[f"decay_dispersion_{speed}"]
            widths[i] += p[f"kappa_dispersion_{speed}"] * width_score
            shifts[i] *= p.get(f"decay_zero_{speed}", 1.0)
            shifts[i] += p[f"kappa_zero_{speed}"] * zero_score
    return total

"""The model's equations as plain loops, sharing no code with the package.

The filter carries the whole vector of knots, builds the spline from the matrices P and Q of
Appendix B in Ito (2013), and takes its densities from SciPy.
"""

from collections import defaultdict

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


def tracked_log_likelihood(volume, errors, shapes, p, centre, days=None, prices=None):
    """A level, bursts and the four trackers of docs/model.md. Scores are numerical derivatives.

    `days` is what `special_days` returns, and `prices` is a `Prices`.
    """
    nu = shapes.get("nu") or 1 / shapes["sigma"]
    log_density_of_z = {
        "gb2": lambda z: stats.betaprime.logpdf(np.exp(z), shapes["xi"], shapes["zeta"]) + z,
        "generalised-gamma": lambda z: stats.loggamma.logpdf(z, shapes["xi"]),
        "log-normal": stats.norm.logpdf,
    }[errors]

    def slope(function, x):
        return (function(x + 1e-5) - function(x - 1e-5)) / 2e-5

    mode = optimize.brentq(lambda z: slope(log_density_of_z, z), -5, 5)
    mu, burst, widths, shifts, total = 0.0, 0.0, np.zeros(2), np.zeros(2), 0.0
    lift, spread = days or np.zeros((2, len(volume)))
    for t, y in enumerate(volume):
        level = p["omega"] + mu + burst + lift[t] + (prices.effect(t) if prices else 0.0)
        widening = np.exp(widths.sum() + spread[t])
        score = width_score = zero_score = 0.0
        if not np.isnan(y):
            above_usual = level + mode / nu - centre
            p_zero = special.expit(p["zero_logit"] + p["zero_slope"] * above_usual + shifts.sum())
            total += stats.bernoulli.logpmf(int(y == 0), p_zero)
            zero_score = (y == 0) - p_zero
            score = p["zero_slope"] * zero_score
        if y > 0:
            z = mode + (nu * (np.log(y) - level) - mode) / widening
            total += log_density_of_z(z) + np.log(nu / y / widening)
            score -= nu * widening * slope(log_density_of_z, z)
            surprise = -(z - mode) * slope(log_density_of_z, z)
            width_score = (surprise**-4 + 10.0**-4) ** -0.25 - 1
        mu += p["kappa_mu"] * score
        burst = p.get("decay_burst", 0.0) * burst + p.get("kappa_burst", 0.0) * width_score
        if prices:
            prices.observe(t, score / nu)
        for i, speed in enumerate(("slow", "fast")):
            widths[i] *= p[f"decay_dispersion_{speed}"]
            widths[i] += p[f"kappa_dispersion_{speed}"] * width_score
            shifts[i] *= p.get(f"decay_zero_{speed}", 1.0)
            shifts[i] += p[f"kappa_zero_{speed}"] * zero_score
    return total


def special_days(stamps, named, effects, spreads):
    """What New York's special days add to each half hour's log scale, and to the log of its spread.

    `named` has the dates of each category. `effects` and `spreads` are by the parameters' labels.
    The stamps must cover whole months, with no half day and no holiday on a third Friday.
    """
    lift, spread = np.zeros((2, len(stamps)))
    month_ends = {(stamp.year, stamp.month): stamp.date() for stamp in stamps}.values()
    for t, stamp in enumerate(stamps):
        third_friday = stamp.day_name() == "Friday" and 15 <= stamp.day <= 21
        is_today = {
            "monthly expiry": third_friday,
            "quarterly expiry": third_friday and stamp.month in (3, 6, 9, 12),
            "month end": stamp.date() in month_ends,
            "index review": f"{stamp:%F}" == "2025-08-26",  # as MSCI set it
        } | {name: stamp.date() in dates for name, dates in named.items()}
        gone = (stamp.hour + stamp.minute / 60 - 9.5) / 6
        parts = {"level": 1, "open": gone == 0, "close": gone == 1, f"{stamp:%H:%M}": 1}
        parts |= {"morning": np.exp(-gone / 0.15), "late": np.exp(-(1 - gone) / 0.08)}
        for day in filter(is_today.get, is_today):
            lift[t] += sum(effects.get(f"{day} {part}", 0) * x for part, x in parts.items())
            spread[t] += spreads[day] * (gone == 0)
    return lift, spread


def soft(x):
    """Close to x where that is small, and never beyond 2."""
    return 2 * x / (2 + abs(x))


class Prices:
    """The price effects of docs/model.md, from a table of bars in whole days of `n_bins`."""

    def __init__(self, bars, n_bins, p):
        self.bars, self.n_bins, self.p = np.log(bars[["open", "high", "low", "close"]]), n_bins, p
        root_time = np.sqrt(np.arange(n_bins) + 1)
        self.lateness = stats.zscore(root_time)
        self.held, self.mean, self.trend, self.variance = (defaultdict(float) for _ in range(4))
        self.range_by_bin, self.n_seen, self.close = np.zeros(n_bins), 0, None
        self.usual_range = self.usual_gap = self.elasticity = self.carry = 0.0

    def effect(self, t):
        if t % self.n_bins == 0:
            self.today = []  # each bar's high and low
            self.held["next"] = self.held["day"] = 0.0
        return sum(self.held.values())

    def observe(self, t, surprise):
        """A bar with no price must have no sign of a return either, so its news only fades."""
        fading = {"next": 0.4 + self.carry, "day": np.exp(-1.3 / self.n_bins)}
        fading["lasting"] = self.p["decay_prices"]
        if self.bars.iloc[t].isna().any():
            for channel, decay in fading.items():
                self.held[channel] *= decay
            self.range_by_bin[t % self.n_bins] *= 0.98
            return
        self.n_seen += 1
        news = self.news(t, surprise)
        terms = {name: self.p[f"price_{name}_effect"] * x for name, x in news.items()}
        sums = {
            "next": terms["near_high"] + terms["near_low"] + terms["at_edge"] + terms["body"],
            "day": terms["move"],
            "lasting": terms["range"] + terms["range_gain"] + terms["gap"],
        }
        trust, late = 1 - 1 / self.n_seen, self.lateness[t % self.n_bins]
        rate = self.rate(0.02)
        for channel, total in sums.items():
            before, variance = self.held[channel], self.variance[channel]
            unusual = total - self.mean[channel] - self.trend[channel] * late
            expected = fading[channel] * before
            self.held[channel] = trust * unusual + expected * (channel == "lasting")
            shock = self.held[channel] - expected
            self.mean[channel] += rate * unusual
            self.trend[channel] += trust**16 * rate * unusual * late
            self.variance[channel] += rate * (shock**2 - variance)
            if channel == "next" and before:
                self.carry += trust**16 * rate * shock * before / (variance + 0.1 * before**2)

    def rate(self, per_day):
        """That of a running mean at first, and in the end `per_day`."""
        return 1 / self.n_seen + (1 - 1 / self.n_seen) * per_day / self.n_bins

    def news(self, t, surprise):
        opened, high, low, close = self.bars.iloc[t]
        gap = 0.0
        if opening := not self.today:
            self.yesterday = opened if self.close is None else self.close
        else:
            opened = self.close
        high, low, self.close = max(high, opened), min(low, opened), close
        self.today += [high, low]
        self.usual_range += self.rate(0.2) * (high - low - self.usual_range)
        usual_day = self.usual_range * np.sqrt(self.n_bins)
        if opening:
            gap = abs(soft(2 * (opened - self.yesterday) / usual_day)) - self.usual_gap
            self.usual_gap += 0.05 * gap
        wide = np.log((high - low) / self.usual_range + 0.15)
        wide -= self.range_by_bin[slot := t % self.n_bins] + self.elasticity * surprise
        self.range_by_bin[slot] = 0.98 * self.range_by_bin[slot] + 0.06 * wide
        self.elasticity += 0.003 * wide * soft(surprise)
        top, bottom = max(self.today), min(self.today)
        return {
            "near_high": np.exp(-2 * (top - close) / self.usual_range),
            "near_low": np.exp(-2 * (close - bottom) / self.usual_range),
            "at_edge": np.interp(close, [bottom, top], [-1, 1]) ** 8,
            "range": wide,
            "range_gain": wide * surprise,
            "body": abs(close - opened) / (high - low),
            "move": abs(soft((close - self.yesterday) / usual_day)),
            "gap": gap,
        }


def returns_log_likelihood(volume, price, p, usual):
    """Log-normal volume about a constant, joined to Student's t returns, as in docs/returns.md.

    `usual` is each bin's log scale of returns. Without `sigma` in `p`, returns stand alone.
    """
    slow = fast = news = total = 0.0
    last, freedom = None, p["return_freedom"]
    for y, close, centre in zip(volume, price, usual, strict=True):
        surprise = volume_score = score = 0.0
        if "sigma" in p and y > 0:
            surprise = np.log(y) - p["omega"] - news
            total += stats.lognorm.logpdf(y, p["sigma"], scale=np.exp(p["omega"] + news))
            volume_score = surprise / p["sigma"] ** 2
        if y > 0 and close > 0:
            if last is not None:
                h = centre + slow + fast + p.get("return_elasticity", 0.0) * surprise
                at, above, below = (
                    stats.t.logpdf(np.log(close / last), freedom, scale=np.exp(h + step))
                    for step in (0.0, 1e-5, -1e-5)
                )
                total, score = total + at, (above - below) / 2e-5
            last = close
        slow = p["return_phi_slow"] * slow + p["return_kappa_slow"] * score
        fast = p["return_phi_fast"] * fast + p["return_kappa_fast"] * score
        if "sigma" in p:
            slow += p["return_volume_slow"] * volume_score
            fast += p["return_volume_fast"] * volume_score
            news = p["return_phi_news"] * news + p["return_kappa_news"] * score
    return total


def _slope(function, x):
    return (function(x + 1e-5) - function(x - 1e-5)) / 2e-5


def gas_log_likelihood(volume, log_density, omega, kappa, phi):
    """An AR(1) in the log scale, moved by the numerical slope of `log_density(y, log_scale)`."""
    eta = total = 0.0
    for y in volume:
        score = 0.0
        if not np.isnan(y):
            total += log_density(y, omega + eta)
            score = _slope(lambda log_scale, y=y: log_density(y, log_scale), omega + eta)
        eta = phi * eta + kappa * score
    return total


def skewed_t_logpdf(x, freedom, skew):
    """That of Fernandez and Steel, moved by its mean, which is found by quadrature."""
    stretch = np.exp(skew)

    def density(e):
        plain = np.where(e < 0, e * stretch, e / stretch)
        return 2 / (stretch + 1 / stretch) * stats.t.pdf(plain, freedom)

    mean_size = 2 * stats.t.expect(args=(freedom,), lb=0)
    return np.log(density(x + mean_size * (stretch - 1 / stretch)))


def full_returns_log_likelihood(price, regressor, p):
    """Returns alone with no pattern, and with all the settings of docs/returns.md."""
    parts, total = {"slow": 0.0, "fast": 0.0}, 0.0
    last, variance, mean = None, 0.0, 0.0
    for close, x in zip(price, regressor, strict=True):
        h = p["return_omega"] + sum(parts.values()) + p["return_coefficient"] * x
        variance += np.exp(2 * h)
        mean += p["return_mean"] + p["return_mean_coefficient"] * x
        score = fall = 0.0
        if close > 0:
            if last is not None:
                error = np.log(close / last) - mean

                def log_density(h, error=error):
                    freedom = 2 + p["return_excess_freedom"]
                    return skewed_t_logpdf(error * np.exp(-h), freedom, p["return_skew"]) - h

                total += log_density(np.log(variance) / 2)
                score, fall = _slope(log_density, np.log(variance) / 2), np.sign(last - close)
            last, variance, mean = close, 0.0, 0.0
        for speed in parts:
            push = score + p[f"return_leverage_{speed}"] * fall * (score + 1)
            parts[speed] = (
                p[f"return_phi_{speed}"] * parts[speed] + p[f"return_kappa_{speed}"] * push
            )
    return total

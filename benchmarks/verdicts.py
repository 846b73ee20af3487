"""How often each verdict is wrong when its null holds, and how often it finds a real fault.

Parameters are known wherever estimating them would only cost time.
"""

import argparse
from functools import cache

import numpy as np
import pandas as pd
from common import markdown
from scipy import signal, stats

import bayes_splinedcs as sd
from bayes_splinedcs.baselines import log_normal
from bayes_splinedcs.evaluation import later_comparison
from bayes_splinedcs.evaluation.comparison import judge
from bayes_splinedcs.evaluation.losses import diebold_mariano, resolution_of
from bayes_splinedcs.evaluation.sensitivity import power_scaling

SAMPLE_DAYS, BINS = 10, 13
SHAPE = {"omega": 10.0, "gamma": (0.6, 0.0, -0.3, -0.2, 0.2)}
ERRORS = {"nu": 4.0, "xi": 1.5, "zeta": 1.5, "p_zero": 0.01}
MEMORY = {"phi_1": 0.98, "kappa_eta_1": 0.015, "phi_2": 0.6, "kappa_eta_2": 0.025}
PLAIN = sd.SplineDCS(level=False, ar=[sd.AR(), sd.AR()])
TRUTH = PLAIN.replace(fixed=SHAPE | ERRORS | MEMORY)
FORECASTERS = {
    "right": TRUTH,
    "too narrow": PLAIN.replace(
        fixed=TRUTH.fixed | {"nu": 7.0, "kappa_eta_1": 0.005, "kappa_eta_2": 0.008}
    ),
    "no memory": PLAIN.replace(ar=[], fixed=SHAPE | ERRORS),
}


def ml(model, data):
    return model.fit(data, "ml", starts=2, progress=False)


def continuations(truth, days, count, seed):
    """A sample, and `count` data sets that go on from it for `days` as `truth` says."""
    grid = truth.simulate(SAMPLE_DAYS + days, seed, freq="30min")
    sample = grid.select_days(0, SAMPLE_DAYS)
    rng = np.random.default_rng([seed, 1])
    paths = ml(truth, sample).predictor.replicates(grid.since(len(sample)), count, rng)
    return sample, [grid.with_volume(np.r_[sample.bins.volume, path]) for path in paths]


def percent(rows, *names):
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(list(names))
    return markdown(100 * table.astype(float), default="{:.0f}")


def pit_study(replications):
    rows = {}
    for kind, days in [
        ("one-step", 1),
        ("one-step", 20),
        *(("multi-step", n) for n in (3, 10, 40)),
    ]:
        for name, model in FORECASTERS.items():
            count = replications if name == "right" else replications // 4
            sample, futures = continuations(TRUTH, days, count, seed=days)
            fit, found = ml(model, sample), []
            for seed, data in enumerate(futures):
                check = sd.pit(fit.update(data), kind, seed=seed)
                p_values = sd.residual_tests(check)["p_value"]
                found.append(
                    {
                        "90% intervals cover": check.coverage_90,
                        "not calibrated": check.calibrated is False,
                        "cannot tell": check.calibrated is None,
                        "calibrated": check.calibrated is True,
                        "KS rejects": p_values.iloc[0] < 0.05,
                        "Ljung-Box rejects": p_values.iloc[1] < 0.05,
                    }
                )
            rows[kind, days, name] = pd.DataFrame(found).mean()
    return percent(rows, "PIT", "days", "forecast")


def residual_study(replications):
    sample, futures = continuations(TRUTH, 40, replications, seed=0)
    columns = {}
    for name, model in FORECASTERS.items():
        fit = ml(model, sample)
        tests = [sd.residual_tests(fit.update(data), "one-step")["p_value"] for data in futures]
        columns[name] = 100 * (pd.concat(tests, axis=1) < 0.05).mean(axis=1)
    return markdown(pd.DataFrame(columns), default="{:.0f}")


def useless_regressor(rng, days, persistence):
    """Standard normal: new in each bin, or else an AR(1) of whole days with this persistence."""
    if persistence is None:
        return rng.normal(size=days * BINS)
    shocks = rng.normal(size=days)
    shocks[1:] *= np.sqrt(1 - persistence**2)
    return signal.lfilter([1], [1, -persistence], shocks).repeat(BINS)


@cache
def rival_scores(replications, days=100, forecaster="right", persistence=None):
    """Log scores of a forecaster, and of two that also lean on a useless regressor.

    They lean in opposite ways, and the regressor is symmetric about zero, so those two are exactly
    as good as each other. Each array has the shape (replications, days, bins).
    """
    sample, futures = continuations(TRUTH, days, replications, seed=0)
    rng, scores = np.random.default_rng(1), {"upright": [], "plus": [], "minus": []}

    def with_noise(data, noise):
        return data.with_regressors(pd.DataFrame({"noise": noise}, data.bins.index))

    sample = with_noise(sample, rng.normal(size=len(sample)))
    model = FORECASTERS[forecaster]
    fits = {
        name: ml(model.replace(fixed=model.fixed | {"coefficient": lean}), sample)
        for name, lean in zip(scores, (0.0, 0.15, -0.15), strict=True)
    }
    for data in futures:
        noise = useless_regressor(rng, data.n_days, persistence)
        bins = with_noise(data, noise).since(len(sample))
        for name, fit in fits.items():
            scores[name].append(fit.predictor.record(bins, 1)[1][0, 0].reshape(days, BINS))
    return {name: np.array(each) for name, each in scores.items()}


def by_days(replications, picks):
    """`picks` takes two rows of daily scores, and gives 1 or -1 for the winner, or else 0."""
    daily = {name: each.sum(axis=2) for name, each in rival_scores(replications).items()}
    rows = {}
    for days in (2, 3, 5, 10, 20, 40, 100):
        equal, unequal = (
            np.array(list(map(picks, daily[first][:, :days], daily["minus"][:, :days])))
            for first in ("plus", "upright")
        )
        rows[days] = {
            "names one of two equals": np.mean(equal != 0),
            "names the better": np.mean(unequal == 1),
            "names the worse": np.mean(unequal == -1),
        }
    return percent(rows, "days")


def leave_future_out_study(replications):
    def picks(*scores):
        tables = [pd.DataFrame({"lfo": each, "day": range(len(each))}) for each in scores]
        best = judge("lfo", dict(zip(("first", "second"), tables, strict=True)))[1]
        return {"first": 1, "second": -1, None: 0}[best]

    return by_days(5 * replications, picks)


def diebold_mariano_study(replications):
    def picks(first, second):
        test = diebold_mariano(second - first)
        return -np.sign(test["statistic"]) if test["p_value"] < 0.05 else 0

    rng, rows = np.random.default_rng(0), {}
    for days in (10, 40, 100):
        noise = signal.lfilter([1], [1, -0.3], rng.normal(size=(5 * replications, days + 20)))
        rejected = [diebold_mariano(row[20:])["p_value"] < 0.05 for row in noise]
        rows[days] = {"names one of two equals, with autocorrelation 0.3": np.mean(rejected)}
    return by_days(5 * replications, picks) + "\n" + percent(rows, "days")


def later_winner(first, second):
    """As `compare(on="later")` names it, from two arrays of scores by day and bin."""
    days = pd.date_range("2024-01-01", periods=len(first)).repeat(BINS)
    pointwise = {
        name: pd.DataFrame({"log_score": scores.ravel(), "day": days})
        for name, scores in {"first": first, "second": second}.items()
    }
    return later_comparison.verdict_of(later_comparison.tested_totals(pointwise), pointwise)[0]


def later_study(replications):
    """Forecasters with no memory err alike for days, so a lasting regressor ties gaps together."""
    cases = {
        "none": {},
        "within days": {"forecaster": "no memory", "persistence": 0.0},
        "between days too": {"forecaster": "no memory", "persistence": 0.5},
    }
    rows = {}
    for dependence, options in cases.items():
        scores = rival_scores(5 * replications, **options)
        for days in (5, 10, 20, 40, 100):
            upright, plus, minus = (each[:, :days] for each in scores.values())
            equal = np.array(list(map(later_winner, plus, minus)), object)
            unequal = np.array(list(map(later_winner, upright, minus)), object)
            by_bin = stats.ttest_1samp((plus - minus).reshape(len(plus), -1), 0, axis=1)
            rows[dependence, days] = {
                "names one of two equals": np.mean(equal.astype(bool)),
                "a t-test of bins would": np.mean(by_bin.pvalue < 0.05),
                "names the better": np.mean(unequal == "first"),
                "names the worse": np.mean(unequal == "second"),
            }
    return percent(rows, "dependence", "days")


def later_spline_study(replications):
    """From the fits to the verdict: both models by MAP on 150 days, compared on 60 more."""
    gains = {"zero": (0.0,) * 5, "up to twice kappa_mu": (0.006, 0.003, -0.002, -0.003, 0.0)}
    rows = {}
    for size, kappa_star in gains.items():
        values = {"kappa_mu": 0.003, "kappa_star": kappa_star}
        truth = sd.load_model("dynamic").replace(values=values)
        winners = []
        for seed in range(replications // 4):
            data = truth.simulate(210, seed, freq="30min")
            sample = data.select_days(0, 150)
            fits = [
                sd.load_model(name).fit(sample, "map", progress=False).update(data)
                for name in ("static", "dynamic")
            ]
            winners.append(sd.compare(fits, on="later").best)
        outcomes = {"names dynamic": "dynamic", "cannot tell": None, "names static": "static"}
        rows[size] = {name: winners.count(best) / len(winners) for name, best in outcomes.items()}
    return percent(rows, "kappa*")


def crps_study(replications):
    """A spline model's CRPS against the peers' closed form, on a forecast that both can state."""
    sigma, p_zero, days = 0.5, 0.02, 40
    fixed = SHAPE | {"sigma": sigma, "p_zero": p_zero}
    truth = PLAIN.replace(errors="log-normal", ar=[], fixed=fixed)
    sample, futures = continuations(truth, days, replications, seed=0)
    fit = ml(truth, sample)
    location = np.tile(fit.components()["log_scale"][:BINS], days)
    rows = {}
    for name, shift in {"the same forecast": 0.0, "a forecast 15% too high": np.log(1.15)}.items():
        found = []
        for data in futures:
            bins = data.since(len(sample))
            ours = fit.predictor.one_step(bins).crps
            theirs = log_normal.one_step(bins.volume, location + shift, sigma, p_zero).crps
            differences = (ours - theirs).reshape(days, BINS).mean(axis=1)
            test = diebold_mariano(differences, resolution=resolution_of("crps", theirs))
            found.append(
                {
                    "spline's CRPS is higher by": ours.mean() / theirs.mean() - 1,
                    "names the spline": test["p_value"] < 0.05 and test["statistic"] < 0,
                    "names the other": test["p_value"] < 0.05 and test["statistic"] > 0,
                }
            )
        rows[name] = 100 * pd.DataFrame(found).mean()
    table = pd.DataFrame(rows).T.rename_axis("against")
    return markdown(table, {"spline's CRPS is higher by": "{:.4f}"}, "{:.0f}")


def likelihood_ratio_study(replications):
    known = SHAPE | {"p_zero": 0.01, "xi": 1.5, "phi_1": 0.98, "phi_2": 0.6}
    free_shape = {name: value for name, value in known.items() if name != "gamma"}
    full = PLAIN.replace(fixed=free_shape)
    restricted = PLAIN.replace(fixed=free_shape | {"zeta": 1.5})
    rows = {}
    for zeta in (1.5, 2.0, 3.0):
        truth, rejected = TRUTH.replace(fixed=TRUTH.fixed | {"zeta": zeta}), []
        for seed in range(replications if zeta == 1.5 else replications // 4):
            data = truth.simulate(100, seed, freq="30min")
            test = sd.likelihood_ratio(ml(restricted, data), ml(full, data))
            rejected.append(test["p_value"] < 0.05)
        rows[str(zeta)] = {"rejects zeta = 1.5": np.mean(rejected)}
    return percent(rows, "true zeta")


def sensitivity_study(replications):
    """A normal mean under a normal prior, whose part in the posterior is known exactly."""
    rng, rows = np.random.default_rng(0), {}
    verdicts = ["the data decide", "prior and data both matter", "the prior decides"]
    for share in (0.01, 0.1, 0.5, 0.9, 0.99):
        found = []
        for _ in range(replications // 2):
            observed = rng.normal(0, share**-0.5) + rng.normal(0, (1 - share) ** -0.5)
            draws = rng.normal((1 - share) * observed, 1, 4000)
            log_prior, log_likelihood = -share * draws**2, -(1 - share) * (draws - observed) ** 2
            table = power_scaling(pd.DataFrame({"mean": draws}), log_prior / 2, log_likelihood / 2)
            found.append(table["verdict"].item())
        rows[f"{share:.0%}"] = {verdict: found.count(verdict) / len(found) for verdict in verdicts}
    return percent(rows, "prior's share of the precision")


STUDIES = {
    "pit": pit_study,
    "residuals": residual_study,
    "leave-future-out": leave_future_out_study,
    "diebold-mariano": diebold_mariano_study,
    "later": later_study,
    "later-spline": later_spline_study,
    "crps": crps_study,
    "likelihood-ratio": likelihood_ratio_study,
    "sensitivity": sensitivity_study,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; by default, all")
    parser.add_argument("--replications", type=int, default=200)
    options = parser.parse_args()
    for name in options.studies or STUDIES:
        print(f"### {name}\n\n{STUDIES[name](options.replications)}", flush=True)

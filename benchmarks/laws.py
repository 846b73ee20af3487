"""Laws beyond the papers': against gasmodel, their speed, and simulation-based calibration."""

import argparse
import sys
from time import perf_counter

import numpy as np
import pandas as pd
from common import ROOT, in_parallel, markdown, market
from prior_draws import replicates

import bayes_splinedcs as sd
from bayes_splinedcs.evaluation.bands import independent_band
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.inference.density import Density
from bayes_splinedcs.inference.tables import flatten
from bayes_splinedcs.spec.design import Design

sys.path.insert(0, str(ROOT / "examples"))
import own_laws  # noqa: F401

# By gasmodel 0.6.2 (Holý), for a column, a law and its zeros.
GASMODEL = {
    ("count", "poisson", "none"): -4690.6611,
    ("count", "negative-binomial", "none"): -4156.9541,
    ("count", "negative-binomial", "constant"): -4141.9902,
    ("size", "weibull", "none"): -2002.5288,
    ("size", "birnbaum-saunders", "none"): -2391.2315,
}
PLAIN = sd.SplineDCS(spline=None, level=False, ar=[sd.AR()])
ROUNDS, CALLS = 30, 50

# A spline, an AR component and zeros. Priors are frozen at those of one simulated series.
SMALL = sd.SplineDCS(level=False, ar=[sd.AR()], default_priors="firm")
EXTRA_ZEROS = {"p_zero": sd.Prior("Beta", alpha=3, beta=27)}
FEW = {"omega": sd.Prior("Normal", mu=1.5, sigma=0.5), "gamma": sd.Prior("Normal", sigma=0.3)}
GENTLE = {"kappa_eta_1": sd.Prior("LogNormal", mu=-3.5, sigma=0.4)}
RETURNS = sd.load_model("returns").replace(
    spline=None, return_errors="skewed-t", return_leverage=True, return_mean=True
)
CALIBRATED = {
    "poisson": (SMALL.replace(errors="poisson"), EXTRA_ZEROS | FEW | GENTLE),
    "negative-binomial": (SMALL.replace(errors="negative-binomial"), EXTRA_ZEROS | FEW),
    "lots": (
        SMALL.replace(errors="lots", lot=100),
        EXTRA_ZEROS
        | {
            "omega": sd.Prior("Normal", mu=6.0, sigma=0.4),  # a few lots
            "zeta": sd.Prior("LogNormal", mu=0.7, sigma=0.5),
        },
    ),
    "birnbaum-saunders": (
        SMALL.replace(errors="birnbaum-saunders"),
        EXTRA_ZEROS | GENTLE | {"alpha": sd.Prior("LogNormal", mu=-0.4, sigma=0.25)},
    ),
    "linear-negative-binomial": (
        SMALL.replace(errors="linear-negative-binomial"),
        EXTRA_ZEROS | FEW | GENTLE,
    ),
    "skewed t, leverage and a mean": (RETURNS, {}),
}
DAYS, DRAWS, THINNING = 40, 250, 5


def gasmodel_study(options):
    rows = []
    for (column, errors, zeros), theirs in GASMODEL.items():
        data = market("cases/families.csv", volume_column=column)
        fit = PLAIN.replace(errors=errors, zeros=zeros).fit(data, "ml", progress=False)
        row = {"errors": errors, "zeros": zeros, "ours": fit.log_likelihood, "gasmodel": theirs}
        rows.append(row)
    return markdown(pd.DataFrame(rows).set_index("errors"), default="{:.4f}")


def speed_study(options):
    """The time of a gradient with the GB2 as a user's law, over that with the built-in one."""
    data = sd.load_model("static").simulate(250, seed=0)
    rows = {}
    for name in ("static-firm", "adaptive"):
        densities = []
        for errors in ("written-gb2", "gb2"):
            design = Design(sd.load_model(name).replace(errors=errors), data)
            density = Density(Coordinates(design), data.bins, "fused", "map")
            densities.append((density, np.zeros((density.width, design.n_free))))
        rows[name] = {
            "one point": _ratio([lambda d=d, x=x: d(x[0]) for d, x in densities]),
            "a point in each lane": _ratio([lambda d=d, x=x: d.many(x) for d, x in densities]),
        }
    return markdown(pd.DataFrame(rows).T.rename_axis("model"), default="{:.2f}")


def _ratio(calls):
    """The two take turns, so both meet the same noise."""
    seconds = np.zeros((ROUNDS, 2))
    for turn in np.ndindex(seconds.shape):
        began = perf_counter()
        for _ in range(CALLS):
            calls[turn[1]]()
        seconds[turn] = perf_counter() - began
    return np.median(seconds[:, 0] / seconds[:, 1])


def from_the_priors(name, count):
    """The model under frozen priors, and series that it simulated with their true values."""
    model, narrowed = CALIBRATED[name]
    grid = model.simulate(DAYS, seed=0, freq="30min")
    model = model.replace(priors=model.priors_for(grid) | narrowed)
    if not model.returns:
        # No filter can recover the states of a series whose own filter is not invertible.
        kept = [x for x in replicates(model, grid, count, seed=0) if x.invertible]
        return model, [(x.data, flatten(x.truth.design, x.truth.values).iloc[0]) for x in kept]
    design, rng = Design(model, grid), np.random.default_rng(0)
    series = []
    for seed in range(count):
        free = {p.name: p.draw(rng, 1) for p in design.free}
        values = {key: value.item() for key, value in free.items()}
        data = model.replace(values=values).simulate(DAYS, seed=seed + 1, freq="30min")
        series.append((data, flatten(design, Coordinates(design).complete(free, 1)).iloc[0]))
    return model, series


def ranks(job):
    seed, model, data, truth = job
    fit = model.fit(data, draws=DRAWS, chains=2, cores=1, seed=seed, progress=False)
    draws = flatten(fit.draws.design, fit.draws.values)
    draws = draws.loc[::THINNING, draws.nunique() > 1].filter(regex="^(?!phi_)")
    # A random place between two ranks makes them continuous, and uniform if all is well.
    jitter = np.random.default_rng(seed).random(draws.shape[1])
    return ((draws < truth[draws.columns]).sum() + jitter) / (len(draws) + 1)


def calibration_study(options):
    rows = {}
    for name in CALIBRATED:
        model, series = from_the_priors(name, options.replications)
        jobs = [(seed, model, *each) for seed, each in enumerate(series)]
        table = pd.DataFrame(in_parallel(ranks, jobs, options.workers))
        p_values = table.apply(independent_band(len(table)).p_value)
        rows[name] = {
            "fits": len(table),
            "parameters": len(p_values),
            "90% intervals held": ((table - 0.5).abs() < 0.45).to_numpy().mean(),
            "least p-value": p_values.min(),
            "which is that of": f"`{p_values.idxmin()}`",
        }
        print(name, rows[name], file=sys.stderr, flush=True)
    return markdown(pd.DataFrame.from_dict(rows, "index").rename_axis("law"))


STUDIES = {"gasmodel": gasmodel_study, "speed": speed_study, "calibration": calibration_study}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", choices=STUDIES)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args()
    for study in given.studies or STUDIES:
        print(STUDIES[study](given))

"""Whether ML, MAP and NUTS tell one story, and whether a summary warns when they do not.

`survey` fits real stocks of six markets. `one-mode` counts false alarms on simulated series, and
`two-modes` sets the listed shares against those of a long run.
"""

import argparse
import sys

import numpy as np
import pandas as pd
from common import DATA, in_parallel, markdown
from scipy import stats
from thin_stocks import LIQUID, THIN, stock

import bayes_splinedcs as sd
from bayes_splinedcs.inference.optimise import SAME_OPTIMUM

QUIET = {"cores": 1, "progress": False}
MODELS = {name: sd.load_model(name) for name in ("static", "dynamic")}
DAYS = 150
THIN_SHARE = 0.05  # of bins with no trades
UNIVERSES = {
    "India": "india_nse_2025",
    "Korea": "korea_krx_2025",
    "Shanghai": "shanghai_2025",
    "US": "us_dow_2025",
}
FROM_EACH = 12
N_SAMPLED = 24
FAR = 3.0  # posterior standard deviations

# A level and one brief component, neither of which can do the other's work.
ONE_WAY = {"ar": [sd.AR()], "values": {"kappa_mu": 0.02, "phi_1": 0.6, "kappa_eta_1": 0.08}}
# The level has no gain, and the first component is slow enough for a level to imitate it.
TWO_WAYS = MODELS["dynamic"].replace(
    ar=[sd.AR(), sd.AR()],
    values={
        "kappa_mu": 0.0,
        "phi_1": 0.985,
        "kappa_eta_1": 0.05,
        "phi_2": 0.5,
        "kappa_eta_2": 0.05,
        "kappa_star": (0.002, 0.001, 0.0, -0.001, 0.0),
    },
)
NO_GAIN = 0.015  # below which kappa_mu leaves slow changes to the first component
LONG_RUN = 3000  # draws in each chain


def zero_share(sample):
    return (sample.bins.volume[sample.bins.observed] == 0).mean()


def samples_in(name, **reading):
    universe = sd.read_universe(DATA / "universes" / "tuning" / f"{name}.parquet", **reading)
    long_enough = sorted(symbol for symbol, data in universe.items() if data.n_days >= DAYS)
    return {symbol: universe[symbol].select_days(0, DAYS) for symbol in long_enough}


def real_series():
    """The first symbols of each market by name, and as many of Moscow's thin ones."""
    found = {("Vietnam", ticker): stock(ticker).select_days(0, DAYS) for ticker in THIN + LIQUID}
    moscow = samples_in("moex_2021", absent="zero")
    thin = [symbol for symbol, sample in moscow.items() if THIN_SHARE < zero_share(sample) < 0.5]
    liquid = [symbol for symbol, sample in moscow.items() if zero_share(sample) < THIN_SHARE]
    found |= {("Moscow", symbol): moscow[symbol] for symbol in thin[:FROM_EACH] + liquid[:4]}
    for market, name in UNIVERSES.items():
        first = list(samples_in(name).items())[:FROM_EACH]
        found |= {(market, symbol): sample for symbol, sample in first}
    return found


def distance(mode, posterior):
    """The largest over all parameters, in posterior standard deviations."""
    table = posterior.parameters
    return ((mode.parameters["estimate"] - table["estimate"]).abs() / table["sd"]).max()


def surveyed(job):
    (market, symbol), sample, is_sampled = job
    likeliest = {name: model.fit(sample, "ml", **QUIET) for name, model in MODELS.items()}
    gain = likeliest["dynamic"].log_likelihood - likeliest["static"].log_likelihood
    rows = []
    for name, model in MODELS.items():
        mode = model.fit(sample, "map", **QUIET)
        row = {
            "market": market,
            "symbol": symbol,
            "model": name,
            "thin": zero_share(sample) > THIN_SHARE,
            "ML converged": likeliest[name].converged,
            "ML below static": name == "dynamic" and gain < -SAME_OPTIMUM,
            "MAP converged": mode.converged,
            "several maxima": mode.converged and len(mode.modes) > 1,
            "warned": bool(mode.doubts_about_modes),
        }
        if is_sampled:
            posterior = model.fit(sample, seed=1, **QUIET)
            far = distance(mode, posterior) > FAR
            row["sampled"] = True
            row["NUTS converged"] = posterior.converged
            row["MAP is far"] = far
            row["far with no warning"] = far and mode.converged and not row["warned"]
        print(row, file=sys.stderr, flush=True)
        rows.append(row)
    return rows


def survey(options):
    series = real_series()
    sampled = np.linspace(0, len(series) - 1, N_SAMPLED).round()
    jobs = [(key, sample, i in sampled) for i, (key, sample) in enumerate(series.items())]
    rows = [row for pair in in_parallel(surveyed, jobs, options.workers) for row in pair]
    table = pd.DataFrame(rows).drop(columns="symbol").fillna(False).assign(series=True)
    print(table.query("model == 'static'").groupby("market")[["series", "thin", "sampled"]].sum())
    counts = table.drop(columns="market").set_index("model").astype(int).groupby("model").sum()
    print(markdown(counts.T.rename_axis("series")))


def alarm(job):
    name, model, seed = job
    fit = model.fit(model.simulate(DAYS, seed=seed, freq="30min"), "map", **QUIET)
    lone = fit.converged and len(fit.modes) == 1
    warned = bool(fit.doubts_about_modes)
    return {
        "model": name,
        "series": 1,
        "warned": warned,
        "with one maximum": lone,
        "warned, of those": lone and warned,
    }


def one_mode(options):
    models = {name: model.replace(**ONE_WAY) for name, model in MODELS.items()}
    if options.both_components:
        models = MODELS
    jobs = [(*named, seed) for named in models.items() for seed in range(options.replications)]
    table = pd.DataFrame(in_parallel(alarm, jobs, options.workers))
    print(markdown(table.groupby("model").sum()))


def shares(seed):
    """Of the mode in which the level has almost no gain, if the series has another too."""
    data = TWO_WAYS.simulate(100, seed=seed, freq="30min")
    modes = TWO_WAYS.fit(data, "map", **QUIET).modes
    is_low = modes["kappa_mu"] < NO_GAIN
    if is_low.all() or not is_low.any():
        return None
    long_run = TWO_WAYS.fit(data, draws=LONG_RUN, seed=1, **QUIET)
    gains = long_run.idata["posterior"]["kappa_mu"].to_numpy().ravel()
    between = np.linspace(modes["kappa_mu"][is_low].max(), modes["kappa_mu"][~is_low].min(), 50)
    # Reflected, since the density does not fall to zero at the edge.
    density = stats.gaussian_kde(np.concatenate([gains, -gains]), 0.1)(between)
    valley = between[density.argmin()]
    return {
        "seed": seed,
        "has a valley": density.min() < min(density[0], density[-1]),
        "listed": modes["share"][is_low].sum(),
        "long run": (gains < valley).mean(),
        "R-hat": long_run.diagnostics["max_rhat"],
    }


def two_modes(options):
    rows = in_parallel(shares, range(options.replications), options.workers)
    table = pd.DataFrame([row for row in rows if row]).set_index("seed")
    print(markdown(table))
    parted = table[table["has a valley"]]
    gap = (parted["listed"] - parted["long run"]).abs().max()
    print(f"Where a valley parts the long run's draws, the largest gap is {gap:.3f}.")


if __name__ == "__main__":
    parts = {"survey": survey, "one-mode": one_mode, "two-modes": two_modes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--replications", type=int, default=20)
    parser.add_argument("--both-components", action="store_true", help="in one-mode")
    parser.add_argument("--workers", type=int, default=1)
    chosen = parser.parse_args()
    parts[chosen.part](chosen)

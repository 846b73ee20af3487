"""Each stock universe's totals, its dynamic KL against `boosted`, and Korea's expiries.

Every model is fitted to the first 120 days of all symbols, and scored on the rest.
"""

import argparse
import itertools
import sys

import numpy as np
import pandas as pd
from common import geometric_mean, markdown
from quick_replay import quick_losses
from scipy.special import rel_entr
from tracking import fitted, universes

import bayes_splinedcs as sd
from bayes_splinedcs.execution.weights import DEFAULT_PATHS
from bayes_splinedcs.forecasting.past_states import along

FEWEST_DAYS = 60  # of a symbol's own sample


def totals(fit, data):
    """The PIT of each day's volume, of its second half, and of each five days."""
    predictor, found = fit.predictor, {"day": [], "afternoon": [], "five days": []}
    bins = data.since(len(fit.sample))
    befores, opens = list(along(predictor, bins)), np.append(np.flatnonzero(bins.first), len(bins))
    for day, (begin, end) in enumerate(itertools.pairwise(opens)):
        spans = {"day": (begin, end), "afternoon": ((begin + end) // 2, end)}
        if day % 5 == 0 and day + 5 < len(opens):
            spans["five days"] = begin, opens[day + 5]
        for name, (first, last) in spans.items():
            span = bins[first:last]
            if (seen := span.observed & ~span.idle).mean() > 0.9 and np.nansum(span.volume):
                paths = befores[first].paths(span.unobserved(), DEFAULT_PATHS, 0)
                found[name].append((paths @ seen < np.nansum(span.volume)).mean())
    return found


def coverage(fits, universe, symbols):
    each = [totals(fits[symbol], universe[symbol]) for symbol in symbols]
    pits = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
    row = {name: ((pit > 0.05) & (pit < 0.95)).mean() for name, pit in pits.items()}
    return row | {"days above the 99% quantile": (pits["day"] > 0.99).mean()}


def kl_of_trees(trees, data, n_known):
    return mean_kl(data.since(n_known), weights_of_trees(trees, data, n_known))


def weights_of_trees(trees, data, n_known):
    bins, predictor = data.since(n_known), trees.replaying(None, data, n_known)
    part = predictor.outlook_from(predictor.usual(bins)).part[: len(bins)]
    part, day = pd.Series(np.where(bins.last, 1.0, part)), bins.day.view(np.int64)
    left = (1 - part).groupby(day).transform(lambda x: x.cumprod().shift(fill_value=1))
    return (left * part).to_numpy()


def kl_of_mean(fit, data):
    bins, mean = data.since(len(fit.sample)), sd.load_model("rolling-mean").fit(fit.sample)
    return mean_kl(bins, np.maximum(mean.predictor.one_step(bins).mean, 1e-9))


def mean_kl(bins, weights):
    return daily_kl(bins, weights).to_numpy().mean()


def daily_kl(bins, weights):
    """Of the days that have trades and no missing bin."""
    volume, day = np.nan_to_num(bins.volume), np.unique(bins.day, return_inverse=True)[1]
    sums, weights = np.bincount(day, volume), weights / np.bincount(day, weights)[day]
    by_day = np.bincount(day, rel_entr(volume / np.maximum(sums, 1e-300)[day], weights))
    whole = (sums > 0) & (np.bincount(day, ~bins.observed) == 0)
    return pd.Series(by_day, np.unique(bins.day))[whole]


def expiry_auctions(fit, data):
    """On expiry days, the closing auction over the mean that was forecast before the open."""
    bins = data.since(len(fit.sample))
    expiry, befores = sd.MarketDays().marks(bins, "XKRX").expiry, list(along(fit.predictor, bins))
    days = zip(*(np.flatnonzero(expiry & edge) for edge in (bins.first, bins.last)), strict=True)
    return [
        bins.volume[last] / befores[first].means(bins[first : last + 1].unobserved())[-1]
        for first, last in days
    ]


def study(name, universe, every):
    pool = fitted(universe, "pooled", 1)
    symbols = [s for s, fit in pool.items() if fit.sample.n_days >= FEWEST_DAYS]
    symbols = [s for s in symbols if len(universe[s]) > len(pool[s].sample)]
    trees = fitted(universe, "boosted", 1).shared.informed(universe, replay=True)
    models, rows = {"adaptive": fitted(universe.select(symbols[::every]), "adaptive", 1)}, {}
    models["pooled"] = {s: pool[s] for s in symbols}
    peers = pd.DataFrame(
        [
            (kl_of_trees(trees, universe[s], len(pool[s].sample)), kl_of_mean(pool[s], universe[s]))
            for s in symbols
        ],
        symbols,
        ["KL over `boosted`'s", "KL over the rolling mean's"],
    )
    for model, fits in models.items():
        kl = pd.Series(
            {
                s: quick_losses(f.predictor, universe[s].since(len(f.sample)))["kl"]
                for s, f in fits.items()
            }
        )
        ratios = geometric_mean(peers.loc[kl.index].rdiv(kl, axis=0).dropna())
        rows[name, model] = coverage(fits, universe, symbols[::every]) | dict(ratios)
    for model, fits in models.items() if name.startswith("korea") else ():
        found = np.concatenate([expiry_auctions(fits[s], universe[s]) for s in symbols[::every]])
        print(f"Korea's expiry auctions are {np.nanmean(found):.2f} times the forecast of {model}.")
    print(rows, file=sys.stderr, flush=True)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", choices=["tuning", "bench"])
    parser.add_argument("--every", type=int, default=2, help="judge the totals of every nth symbol")
    given, rows = parser.parse_args(), {}
    for folder in given.folders:
        for name, universe in universes(folder):
            if not name.startswith("crypto"):
                rows |= study(name, universe, given.every)
    print(markdown(pd.DataFrame(rows).T.rename_axis(["universe", "model"])))

"""The studies of docs/model.md: python benchmarks/pooling.py STUDY...

design      what each part of `pooled` is worth, on tuning/
correction  what weight the trees should have, on tuning/
check       that the quick replay of `design` and `history` agrees with `backtest`
history     a symbol with 5 days of its own against one with 120, on bench/
listings    the crypto file's new listings, from their first day
earnings    the first bin of earnings days, on bench/
scale       time and memory for 100 and 1,000 simulated symbols, against `boosted`
nuts        what empirical Bayes loses against NUTS over the hierarchy
"""

import resource
import sys
from dataclasses import replace
from functools import cache
from time import process_time

import numpy as np
import pandas as pd
from common import DATA, geometric_mean, in_parallel, markdown
from quick_replay import quick_losses
from scipy.special import rel_entr

import bayes_splinedcs as sd

TUNING = ("india_nse_2025", "us_dow_2025", "moex_2021")
BENCH = ("india_nse_2024", "us_dow_2023", "us_ibkr_2025")
TRAIN_DAYS = 120
QUIET = {"progress": False, "workers": 1}
POOLED = sd.load_model("pooled")


@cache
def universe(name, n_symbols=None):
    """Or as many of its symbols, evenly spaced in the alphabet, of those that it starts with."""
    path = DATA / "universes" / ("bench" if name in BENCH else "tuning") / f"{name}.parquet"
    if not path.exists():
        sys.exit("This study needs ../shared/data/universes, which is not shipped.")
    bars = pd.read_parquet(path)
    if n_symbols:
        first = bars.groupby("symbol", observed=True)["timestamp"].min().dt.date
        symbols = first.index[first == first.min()]
        bars = bars[bars["symbol"].isin(symbols[:: len(symbols) // n_symbols][:n_symbols])]
    return sd.read_universe(bars)


def losses(fits, later, paths=256):
    rows = {s: quick_losses(fit.predictor, later[s].bins, paths) for s, fit in fits.items()}
    return pd.DataFrame(rows).T


def tuning_losses(model, name, n_symbols=14, alone=False):
    data = universe(name, n_symbols)
    sample = data.select_days(0, TRAIN_DAYS)
    if alone:
        fits = {s: model.fit(own, "map", starts=1, progress=False) for s, own in sample.items()}
    else:
        fits = model.fit(sample, "map", **QUIET)
    return losses(fits, data.select_days(TRAIN_DAYS, 2 * TRAIN_DAYS))


def design():
    designs = {
        "`pooled`": (POOLED, False),
        "with each symbol alone": (POOLED, True),
        "without prices": (POOLED.replace(prices=()), False),
        "without special days": (POOLED.replace(special_days=False), False),
    }
    rows = {label: {} for label in designs}
    for name in TUNING:
        base = tuning_losses(sd.load_model("adaptive"), name, alone=True)
        for label, (model, alone) in designs.items():
            ratios = tuning_losses(model, name, alone=alone) / base
            rows[label] |= {f"{name} {x}": geometric_mean(ratios[x]) for x in ("kl", "mae")}
    return pd.DataFrame(rows).T.rename_axis("over `adaptive`")


def correction(n_symbols=20, test_days=50):
    models = {f"{x:g}": POOLED.replace(correction=x) for x in (0, 0.3, 0.5, 0.7)}
    columns = {}
    for name in TUNING:
        data = universe(name, n_symbols).select_days(0, TRAIN_DAYS + test_days)
        scores = sd.backtest(data, models | {"trees": "boosted"}, TRAIN_DAYS, paths=256, **QUIET)
        for label, loss in (("kl", "dynamic_kl"), ("mae", "mae")):
            columns[f"{name} {label}"] = scores.diebold_mariano(loss, "trees")["ratio"][
                list(models)
            ]
    return pd.DataFrame(columns).rename_axis("correction, over `boosted`")


def check():
    data = universe(TUNING[1], 4).select_days(0, 50)
    quick = losses(POOLED.fit(data.select_days(0, 40), **QUIET), data.select_days(40))
    full = sd.backtest(data, [POOLED], 40, paths=256, **QUIET).by_symbol.droplevel("model")
    return pd.DataFrame({x: quick[x] / full[y] for x, y in (("kl", "dynamic_kl"), ("mae", "mae"))})


def history():
    """Of 30 symbols, half take their population from the other half, which they never join."""
    rows = {}
    for name in BENCH:
        data = universe(name, 30)
        sample, later = (
            data.select_days(0, TRAIN_DAYS),
            data.select_days(TRAIN_DAYS, TRAIN_DAYS + 15),
        )
        model = POOLED.fit(sample.select(list(data)[::2]), **QUIET).model
        new = {symbol: sample[symbol] for symbol in list(data)[1::2]}
        short, long = (
            losses(
                {s: model.fit(d.select_days(-n), "map", starts=1) for s, d in new.items()}, later
            )
            for n in (5, TRAIN_DAYS)
        )
        rows[name] = geometric_mean((short / long)[["kl", "mae"]])
    return pd.DataFrame(rows).rename_axis("5 days over 120")


def listings(train_days=30, n_days=3):
    data = universe("crypto_binance_2025")
    sample = data.select_days(0, train_days)
    new = {s: own.select_days(0, n_days) for s, own in data.items() if s not in sample}
    old = {s: sample[s] for s in list(sample)[::3]}
    result = sd.backtest(sd.Universe(old | new), [POOLED], train_days, paths=256, **QUIET)
    print(*result.doubts(), sep="\n")
    bins = result.forecasts.dropna(subset="volume")
    days = bins.groupby(["symbol", bins["timestamp"].dt.date])
    share, weight = (bins[x] / days[x].transform("sum") for x in ("volume", "dynamic_weight"))
    bins = bins.assign(
        pooled=rel_entr(share, weight),
        even=rel_entr(share, 1 / days["volume"].transform("size")),
        day=bins["timestamp"].dt.normalize().groupby(bins["symbol"]).rank("dense").astype(int),
    )
    daily = bins.groupby(["day", "symbol"])[["pooled", "even"]].sum().groupby("day")
    return daily.mean().assign(listings=daily.size().astype(str) + f" of {len(new)}")


def earnings():
    """The truth over the first bin's median, in geometric mean over the test days."""
    rows = {}
    for name in BENCH[1:]:
        calendar = pd.read_csv(DATA / "universes" / "us_earnings.csv")
        data = universe(name).with_days(calendar.rename(columns={"report_date": "date"}))
        data = data.select([s for s, own in data.items() if own.bins.regressors.any()])
        found = []
        for symbol, fit in POOLED.fit(data.select_days(0, TRAIN_DAYS), **QUIET).items():
            bins = data[symbol].since(len(fit.sample))
            for t, column in np.argwhere(bins.first[:, None] & (bins.regressors > 0)):
                before, first = fit.predictor.observe(bins[:t]), bins[t : t + 1]
                untold = replace(first, regressors=0 * first.regressors)
                ratios = [bins.volume[t] / before.one_step(x).median[0] for x in (first, untold)]
                found.append((fit.sample.regressor_names[column], *np.log(ratios)))
        for day, logs in pd.DataFrame(found, columns=["day", "told", "untold"]).groupby("day"):
            rows[f"{name}, {day}"] = {
                "days": str(len(logs)),
                "truth over median": np.exp(logs["told"].mean()),
                "if not told": np.exp(logs["untold"].mean()),
                "typical miss": np.exp(logs["told"].abs().mean()),
            }
    return pd.DataFrame(rows).T


def simulated(n_symbols, days):
    model = sd.load_model("adaptive").replace(prices=POOLED.prices)
    market = {"days": days, "freq": "15min", "calendar": "XNYS"}
    return sd.Universe({f"S{i}": model.simulate(seed=i, **market) for i in range(n_symbols)})


def timed_fit(job):
    name, n_symbols = job
    data, began = simulated(n_symbols, TRAIN_DAYS), process_time()
    fits = sd.load_model(name).fit(data, **QUIET)
    assert len(fits) == n_symbols
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"CPU seconds": process_time() - began, "peak GB": peak}


def scale():
    """Each fit is in a process of its own, on one core. The memory includes that of the data."""
    jobs = [("pooled", 100), ("pooled", 1000), ("boosted", 1000)]
    rows = {"{}, {:,} symbols".format(*job): in_parallel(timed_fit, [job], 2)[0] for job in jobs}
    return pd.DataFrame(rows).T


def nuts(n_symbols=24, train_days=20):
    data = universe(TUNING[1], n_symbols).select_days(0, train_days + 15)
    sample, later = data.select_days(0, train_days), data.select_days(train_days)
    rows, tables = {}, {}
    for method, options in {"map": {}, "nuts": {"cores": 1}}.items():
        began = process_time()
        fits = POOLED.fit(sample, method, seed=0, **options, **QUIET)
        rows[method], tables[method] = {"CPU seconds": process_time() - began}, fits.parameters
        steps = {s: fit.predictor.one_step(later[s].bins) for s, fit in fits.items()}
        cdf = np.concatenate([step.cdf for step in steps.values()])
        rows[method]["log score"] = np.nanmean([step.log_score for step in steps.values()])
        rows[method]["90% interval covers"] = np.mean(np.abs(cdf[~np.isnan(cdf)] - 0.5) < 0.45)
    short, full = tables["map"], tables["nuts"]
    free = full["sd"] > 0
    ratio, shift = short["sd"] / full["sd"], (short["estimate"] - full["estimate"]) / full["sd"]
    print(pd.DataFrame({"sd": ratio, "shift": shift.abs()})[free].quantile([0.05, 0.5, 0.95]))
    print(pd.DataFrame([fit.diagnostics for fit in fits.values()]).agg(["min", "max"]))
    print(f"{len(fits.problems)} of {len(fits)} fits are marked as not converged")
    print(*next(iter(fits.values())).problems, sep="\n")
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    each = design, correction, check, history, listings, earnings, scale, nuts
    studies = {study.__name__: study for study in each}
    if not sys.argv[1:] or set(sys.argv[1:]) - studies.keys():
        sys.exit(__doc__)
    for study in sys.argv[1:]:
        print(markdown(studies[study]()), flush=True)

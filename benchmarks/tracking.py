"""The tracking rule's figures. `tuning` chose its settings, and `bench` scores them."""

import argparse
import sys
from hashlib import sha256
from itertools import islice, product

import numpy as np
import pandas as pd
from common import DATA, ROOT, geometric_mean, in_parallel, markdown, market

import bayes_splinedcs as sd
from bayes_splinedcs.data.saving import data_digest
from bayes_splinedcs.evaluation.backtest_day import BacktestDay
from bayes_splinedcs.evaluation.losses import daily_losses
from bayes_splinedcs.execution.resampled_paths import PastErrors, Resampled
from bayes_splinedcs.execution.rules.tracking_problem import Problem, risk_of
from bayes_splinedcs.execution.weights import FEW_PATHS
from bayes_splinedcs.forecasting import partial_bin
from bayes_splinedcs.forecasting.past_states import along
from bayes_splinedcs.forecasting.predictor import simulate

TRAIN_DAYS = 120
OUTLOOK_EVERY = 3  # days
FITS = ROOT / "benchmarks" / "out" / "fits"
LAGS, PATIENCES = (0.0, 0.3, 0.55, 0.8), (0.05, 0.08, 0.12)
FINE_BARS = ("us_spy_2018_2020_5min", "hk_9988_2022_5min", "ru_yndx_2015_2016_5min")


def universes(folder, symbols=None):
    """By name. `symbols` are evenly spaced among those that trade on most days."""
    if not (paths := sorted((DATA / "universes" / folder).glob("*.parquet"))):
        sys.exit(f"This study needs ../shared/data/universes/{folder}, which is not shipped.")
    for path in paths:
        table = pd.read_parquet(path)
        if symbols:
            rows = table.groupby("symbol", observed=True).size()
            full = sorted(rows.index[rows > 0.8 * rows.max()])
            chosen = [full[i * len(full) // symbols] for i in range(symbols)]
            table = table[table["symbol"].isin(chosen)]
        yield path.stem, sd.read_universe(table)


def train_days(universe):
    """Days that the file leaves out are not counted."""
    traded = np.unique(np.concatenate([d.bins.day[d.bins.observed] for d in universe.values()]))
    return int(universe.days.searchsorted(traded[TRAIN_DAYS]))


def fitted(universe, model, workers):
    """It is kept under the digest of its sample and settings. Delete the folder to fit anew."""
    sample, model = universe.select_days(0, train_days(universe)), sd.load_model(model)
    key = "".join([model.model_dump_json(), *(data_digest(data) for data in sample.values())])
    if not (path := FITS / f"{sha256(key.encode()).hexdigest()[:16]}.nc").exists():
        FITS.mkdir(parents=True, exist_ok=True)
        model.fit(sample, workers=workers, progress=False).save(path)
    return sd.load_fit(path)


def losses(bins, weights):
    """For each day: the distance from VWAP in basis points, and the impact."""
    columns = dict.fromkeys(["mean", "median", "log_score", "crps"], np.full(len(bins), np.nan))
    columns |= {"volume": bins.volume, "static_weight": weights, "dynamic_weight": weights}
    return daily_losses(bins, columns)[["dynamic_tracking", "dynamic_impact"]].to_numpy().T


def summary(errors, impact):
    return np.array([np.sqrt(np.nanmean(errors**2)), np.nanmean(errors), np.nanmean(impact)])


def rolling(fit, bins):
    predictor = sd.load_model("rolling-mean").fit(fit.sample).predictor
    return summary(*losses(bins, predictor.one_step(bins).mean))  # it learns nothing within a day


def each_day(fit, data):
    """As in a backtest: each day after the sample, its predictors, and the volatility before it."""
    bins = data.since(len(fit.sample))
    befores = along(fit.predictor, bins)
    for day in bins.by_day():
        own = list(islice(befores, len(day)))
        yield day, own, BacktestDay(day, own, data).volatility


def problems_of_day(predictors, volatility, day, lag=None):
    """The rule's problem as each bin that trades begins. A `lag` takes the place of its own."""
    ahead, active, problems = day.unobserved(), ~day.idle, {}
    traded = np.append(0.0, np.cumsum(volatility.filled(day)))
    for now in np.flatnonzero(active).tolist():
        volume = simulate(predictors[now], ahead[now:], FEW_PATHS, 0)
        joint = predictors[now].variances(ahead[now:], FEW_PATHS, 0)
        risk = risk_of(volatility, day.position[now:], volume, joint, float(active.sum()))
        variance = risk.variance * active[now:]
        problems[now] = Problem.of(volume, variance, traded[now], risk.lag if lag is None else lag)
    return problems


def tracked_day(problems, patience=None):
    """The weights of an order planned anew at each bin. The same problems serve any patience."""
    first = min(problems)
    room = np.zeros(first + len(problems[first].depth))
    room[list(problems)] = np.inf
    weights = np.zeros(len(room))
    for now, problem in problems.items():
        done = weights[:now].sum()
        weights[now:] = max(1 - done, 0.0) * problem.at(patience).weights(done, room[now:])
    return weights


def tune_symbol(job):
    """Each setting's losses over the rolling mean's. A joint model adds its own to each lag."""
    fit, data = job
    bins, weights = data.since(len(fit.sample)), {}
    for (day, own, known), lag in product(list(each_day(fit, data)), LAGS):
        problems = problems_of_day(own, known, day, lag)
        for patience in PATIENCES:
            found = tracked_day(problems, patience)
            weights.setdefault((lag, patience), []).append(found)
    base = rolling(fit, bins)
    return {key: summary(*losses(bins, np.concatenate(w))) / base for key, w in weights.items()}


def tuning(model, workers):
    columns = {}
    for name, universe in universes("tuning", symbols=8):
        universe = universe.select_days(0, TRAIN_DAYS + 60)
        jobs = [(fit, universe[s]) for s, fit in fitted(universe, model, workers).items()]
        found = in_parallel(tune_symbol, jobs, workers)
        ratios = {key: np.exp(np.log([one[key] for one in found]).mean(0)) for key in found[0]}
        columns[name] = {key: f"{rms:.3f}, {cost:.3f}" for key, (rms, _, cost) in ratios.items()}
    table = pd.DataFrame(columns).rename_axis(["lag", "patience"])
    print("RMS tracking error, and impact, over the rolling mean's\n")
    print(markdown(table, default="{:.2f}"))


def score_trees(trees, data, n_known, lag):
    """`boosted` by the same rule, with its resampled errors and the mean lag that we used."""
    bins, weights = data.since(n_known), []
    befores = trees.replaying(None, data, n_known).along(bins)
    for day in bins.by_day():
        errors = PastErrors.before(day, data)
        own = [Resampled(each, errors) for each in islice(befores, len(day))]
        known = BacktestDay(day, own, data).volatility
        problems = problems_of_day(own, known, day, lag)
        weights.append(tracked_day(problems))
    return summary(*losses(bins, np.concatenate(weights)))


def score_symbol(job):
    """The backtest's losses, and how often the interval given before the open held the error."""
    fit, data = job
    bins, weights, lags, predicted = data.since(len(fit.sample)), [], [], []
    for day, own, known in each_day(fit, data):
        problems = problems_of_day(own, known, day)
        weights.append(tracked_day(problems))
        lags += [problem.lag for problem in problems.values() if len(problem.risk)]
    errors, impact = losses(bins, np.concatenate(weights))
    base = rolling(fit, bins)
    for n in len(fit.sample) + np.flatnonzero(bins.first)[::OUTLOOK_EVERY]:
        fit = fit.moved_to(data.head(n), len(fit.data))
        predicted.append(fit.outlook(1_000_000, rule="tracking").tracking_upper)
    checked = errors[::OUTLOOK_EVERY]
    known = ~np.isnan(checked + predicted)  # before the open, the interval is symmetric
    return {
        **dict(zip(("rms", "mean", "impact"), summary(errors, impact), strict=True)),
        **dict(zip(("rolling rms", "rolling mean", "rolling impact"), base, strict=True)),
        "covered": (checked <= predicted)[known].mean() if known.any() else 0.0,
        "days": known.sum(),
        "lag": np.mean(lags),
    }


def score(folder, model, workers, **chosen):
    rows = {}
    for name, universe in universes(folder, **chosen):
        fits = fitted(universe, model, workers)
        fits = {s: fit for s, fit in fits.items() if 0 < len(fit.sample) < len(universe[s])}
        jobs = [(fit, universe[symbol]) for symbol, fit in fits.items()]
        each = pd.DataFrame(in_parallel(score_symbol, jobs, workers), list(fits))
        mean = each.apply(geometric_mean)
        rows[name] = {
            "symbols": len(each),
            "rolling mean, bp": mean["rolling rms"],
            "ours, bp": mean["rms"],
            "lag": each["lag"].mean(),
            "RMS": mean["rms"] / mean["rolling rms"],
            "impact": mean["impact"] / mean["rolling impact"],
            "in the 90% interval": np.average(each["covered"], weights=each["days"]),
        }
        if folder == "bench":
            trees = fitted(universe, "boosted", workers).shared.informed(universe, replay=True)
            jobs = [
                (trees, universe[s], len(fit.sample), each["lag"][s]) for s, fit in fits.items()
            ]
            rms, _, impact = np.transpose([score_trees(*job) for job in jobs])
            rows[name]["RMS over `boosted`'s"] = geometric_mean(each["rms"] / rms)
            rows[name]["impact over `boosted`'s"] = geometric_mean(each["impact"] / impact)
        print(name, rows[name], file=sys.stderr, flush=True)
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("universe")
    print(markdown(table, {name: "{:.1f}" for name in table if name.endswith("bp")}))
    print(f"Geometric mean of RMS over the rolling mean's: {geometric_mean(table['RMS']):.3f}")
    print(f"Geometric mean of impact: {geometric_mean(table['impact']):.3f}")


def bench(model, workers):
    score("bench", model, workers)


def intervals(model, workers):
    score("tuning", model, workers, symbols=6)


def partial_bins(model, _):
    """The error in the log volume of the rest of a 30-minute bin, from its 5-minute bars."""
    rows = {}
    for name in FINE_BARS:
        path = next((DATA / "bars").glob(f"{name}*")).relative_to(DATA)
        data = market(path, freq="30min").select_days(0, 200)
        fit = sd.load_model(model).fit(data.select_days(0, data.n_days // 2), "map", progress=False)
        bins, bars = data.since(len(fit.sample)), market(path).to_series()
        means = fit.predictor.one_step(bins).mean[:, None]
        parts = np.transpose(
            [bars.reindex(bins.index + pd.Timedelta(minutes=5 * i)) for i in range(6)]
        )
        whole = (parts > 0).all(axis=1)
        seen, gone = np.cumsum(parts / means, axis=1)[whole], np.arange(1, 6) / 6
        rest = (seen[:, -1:] - seen[:, :-1]) / (1 - gone)
        before, after = (
            np.log(rest / pace).var(axis=0) for pace in (1, partial_bin.pace(gone, seen[:, :-1]))
        )
        rows[name] = dict(zip((f"{5 * i} min" for i in range(1, 6)), after / before, strict=True))
    print("Variance of the error, over that with the seen volume ignored\n")
    print(markdown(pd.DataFrame(rows).T.rename_axis("series"), default="{:.2f}"))


def drift(model, workers):
    """How many symbols are flagged 10 days after their fit: as they are, and with wilder volume."""
    rows, rng = {}, np.random.default_rng(0)
    for name, universe in universes("tuning", symbols=12):
        fits = fitted(universe, model, workers)
        bars = universe.select_days(TRAIN_DAYS, TRAIN_DAYS + 10).to_frame()
        changes = {
            "as they are": 1,
            "volume times 10": 10,
            "log noise of sd 1 added": rng.lognormal(0, 1, len(bars)),
        }
        rows[name] = {"symbols": len(fits)} | {
            label: int(fits.update(bars.assign(volume=bars["volume"] * k)).drift()["refit"].sum())
            for label, k in changes.items()
        }
    print(markdown(pd.DataFrame(rows).T.rename_axis("universe")))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tuning, intervals, bench, partial_bins, drift)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--model", default="pooled-joint")
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args()
    for part in given.parts:
        parts[part](given.model, given.workers)

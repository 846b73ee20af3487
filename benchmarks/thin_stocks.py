"""Thin stocks: the score of the papers' model, and the default model's bands of cumulative weights.

`scores`, `bands` and `lots` report on Vietnamese stocks. `rules` tries other bands on Moscow's thin
stocks, which are for tuning.
"""

import argparse
import sys
from functools import cache

import numpy as np
import pandas as pd
from common import DATA, markdown
from scipy import stats

import bayes_splinedcs as sd
from bayes_splinedcs.distributions.rounded import Rounded
from bayes_splinedcs.forecasting.quantiles import share_bands
from bayes_splinedcs.inference import zero_scores
from bayes_splinedcs.recursion.draws import SCORE

THIN = ("CKG", "FMC", "DHG", "ACL", "NAF", "VPH", "VNE", "DCL", "STK", "HID", "EVE", "SGN")
LIQUID = ("FPT", "HPG", "SSI", "VCB")
SAMPLE_DAYS = 150
LOT = 100
EARLY_DAYS = 100  # of those after the sample
REFIT_EVERY = 50
PATHS = 2000  # as in a schedule
ROUNDING = 1e-9  # a share of exactly 1 may be summed to a little more or less
MISS = 0.1  # the chance that a 90% band allows

TUNING_SAMPLE_DAYS = 100
TUNING_ZEROS = 0.07, 0.46  # the range of the Vietnamese stocks' shares of zeros
MISSES = np.linspace(0.01, 0.3, 30)  # the bands among which a rule chooses
OURS = "the paths' 90% band"
FOLLOWING = "following past misses at the rate 0.02"


@cache
def shared_table(name):
    if not (DATA / name).exists():
        sys.exit(f"This study needs ../shared/data/{name}, which is not shipped.")
    return pd.read_parquet(DATA / name)


@cache
def stock(ticker):
    rows = shared_table("minutes/vietnam_2024_2025_1min.parquet")
    own = rows[rows["ticker"] == ticker].drop(columns="ticker")
    return sd.read_volume(
        own.assign(time=own["time"] + pd.Timedelta("7h")),
        freq="15min",
        absent="zero",
        hours="09:15-11:30,13:00-14:30",
        auction="20min",
        calendar="none",
    )


def at_mode(model, data):
    return model.fit(data, "map", cores=1, progress=False)


def score_study():
    papers = sd.load_model("dynamic")
    models = {"papers'": papers, "moving": papers.replace(zeros="moving")}
    rows = {}
    for ticker in THIN + LIQUID:
        sample = stock(ticker).select_days(0, SAMPLE_DAYS)
        row = {"zeros, %": 100 * np.mean(sample.bins.volume == 0)}
        likelihoods = {}
        for name, model in models.items():
            fit = at_mode(model, sample)
            record = fit.draws.at_start().record(sample.bins, SCORE + 1)[1]
            warns = zero_scores.complaint(fit.draws, sample.bins) is not None
            row[f"mean score, {name}"] = record[SCORE].mean()
            row[f"warns, {name}"] = "yes" if warns else "no"
            row[f"PIT, {name}"] = sd.pit(fit).outcome.lower()
            likelihoods[name] = fit.log_likelihood
        row["gain in log-likelihood"] = likelihoods["moving"] - likelihoods["papers'"]
        rows[ticker] = row
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("stock")
    return markdown(table, {"zeros, %": "{:.0f}", "gain in log-likelihood": "{:.0f}"}, "{:.2f}")


def lots_study():
    """The default model's GB2, put on lots, against the law of whole lots."""
    rows = {}
    for ticker in THIN:
        data = stock(ticker)
        sample = data.select_days(0, SAMPLE_DAYS)
        models = {"GB2": sd.load_model(), "lots": sd.load_model("lots")}
        fits = {name: at_mode(model, sample).update(data) for name, model in models.items()}
        comparison = sd.compare(fits, on="later")
        scores = {name: each["log_score"].mean() for name, each in comparison.pointwise.items()}
        traded = sample.bins.volume[sample.bins.volume > 0]
        rows[ticker] = {
            "one lot, %": 100 * np.mean(traded == LOT),
            "log score, GB2": scores["GB2"],
            "log score, lots": scores["lots"],
            "p-value": comparison.table["p_value"].iloc[1],
            "PIT gap, GB2 as it is": pit_gap(sd.pit(fits["GB2"], "one-step").values),
            "PIT gap, GB2 on lots": pit_gap(pit_on_lots(fits["GB2"])),
            "PIT gap, lots": pit_gap(pit_on_lots(fits["lots"])),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("stock")
    table.loc["mean"] = table.drop(columns="p-value").mean()
    return markdown(table, {"one lot, %": "{:.0f}"})


def pit_on_lots(fit):
    later = fit.data.since(len(fit.sample))
    uniform = np.random.default_rng(0).random(len(later))
    values = []
    for rows, law, _ in fit.after_sample.laws(later):
        on_lots = law if isinstance(law, Rounded) else Rounded(law, LOT)
        values.append(on_lots.pit(later.volume[rows], uniform[rows])[0])
    return np.concatenate(values)[later.observed & ~later.idle]


def pit_gap(values):
    return stats.kstest(values, "uniform").statistic


def later_days(model, data, sample_days, refit_every=None):
    """Each later day that trades, with the paths that its schedule had before the open."""
    for number, day in enumerate(data.select_days(sample_days).bins.by_day()):
        if number == 0 or (refit_every and number % refit_every == 0):
            predictor = at_mode(model, data.select_days(0, sample_days + number)).predictor
        if day.observed.all() and day.volume.any():
            yield day, predictor.paths(day.unobserved(), PATHS, 0)
        predictor = predictor.observe(day)


def judged(day, paths, misses):
    """The coverage and the interval score of the central band with each chance of a miss.

    The last bin is left out, since every band and every day end at 1.
    """
    levels = np.concatenate([misses / 2, 1 - misses / 2])
    lower, upper = np.split(share_bands(paths, levels)[1][:, :-1], 2)
    realised = np.cumsum(day.volume)[:-1] / day.volume.sum()
    beyond = np.maximum(lower - realised, 0) + np.maximum(realised - upper, 0)
    coverage = (beyond <= ROUNDING).mean(axis=1)
    interval_score = (upper - lower + 2 / MISS * beyond).mean(axis=1)
    return coverage, interval_score


def daily_coverage(ticker, refit_every=None):
    """A row for each later day, and a column for each rule."""
    days = later_days(sd.load_model(), stock(ticker), SAMPLE_DAYS, refit_every)
    by_day = {day.day[0]: judged(day, paths, MISSES)[0] for day, paths in days}
    coverage = np.array(list(by_day.values()))
    rows = np.arange(len(coverage))
    by_rule = {rule: coverage[rows, chosen] for rule, chosen in bands_by_rule(coverage).items()}
    return pd.DataFrame(by_rule, list(by_day))


def with_error(daily):
    """The error is from means of five days, since neighbouring days miss together."""
    weekly = daily.groupby(np.arange(len(daily)) // 5).mean()
    return f"{100 * daily.mean():.1f} ({100 * weekly.sem():.1f})"


def pooled(daily, tickers, rule):
    """The mean over stocks for each day, so that an error allows for days that all of them miss."""
    return pd.concat([daily[ticker][rule] for ticker in tickers], axis=1, sort=True).mean(axis=1)


def band_study():
    once = {ticker: daily_coverage(ticker) for ticker in THIN + LIQUID}
    refitted = {ticker: daily_coverage(ticker, REFIT_EVERY) for ticker in THIN + LIQUID}
    groups = {ticker: [ticker] for ticker in THIN} | {"all 12 thin": THIN, "4 liquid": LIQUID}
    rows = {}
    for label, tickers in groups.items():
        daily = pooled(once, tickers, OURS)
        rows[label] = {
            "all later days": with_error(daily),
            f"the first {EARLY_DAYS}": with_error(daily.iloc[:EARLY_DAYS]),
            f"fitted again every {REFIT_EVERY} days": with_error(pooled(refitted, tickers, OURS)),
            "following past misses": with_error(pooled(once, tickers, FOLLOWING)),
        }
    return markdown(pd.DataFrame.from_dict(rows, orient="index").rename_axis("stock"))


def following_misses(coverage, rate):
    """The band of each day, if it widens after misses and narrows after hits."""
    miss = MISS
    chosen = []
    for of_day in coverage:
        chosen.append(np.abs(MISSES - miss).argmin())
        miss += rate * (MISS - (1 - of_day[chosen[-1]]))
    return np.array(chosen)


def bands_by_rule(coverage):
    """The place in MISSES of each day's band, under each rule."""
    rules = {
        f"the paths' {1 - miss:.0%} band": np.full(len(coverage), np.abs(MISSES - miss).argmin())
        for miss in (MISS, 0.08, 0.12)
    }
    for rate in (0.005, 0.02):
        rules[f"following past misses at the rate {rate}"] = following_misses(coverage, rate)
    return rules


def rule_study():
    rows = []
    moscow = sd.read_universe(shared_table("universes/tuning/moex_2021.parquet"), absent="zero")
    for data in moscow.values():
        zeros = np.mean(data.bins.volume == 0)
        if data.n_days < 2 * TUNING_SAMPLE_DAYS or not TUNING_ZEROS[0] < zeros < TUNING_ZEROS[1]:
            continue
        days = later_days(sd.load_model(), data, TUNING_SAMPLE_DAYS)
        found = [judged(day, paths, MISSES) for day, paths in days]
        coverage, scores = np.swapaxes(found, 0, 1)
        for rule, chosen in bands_by_rule(coverage).items():
            picked = np.arange(len(chosen)), chosen
            covered = 100 * coverage[picked].mean()
            rows.append({"rule": rule, "covered": covered, "score": scores[picked].mean()})
    by_rule = pd.DataFrame(rows).groupby("rule", sort=False)
    table = by_rule["covered"].agg(stocks="size", mean="mean", lowest="min", highest="max")
    table["interval score"] = by_rule["score"].mean()
    return markdown(table, {"interval score": "{:.4f}"}, "{:.1f}")


STUDIES = {"scores": score_study, "bands": band_study, "rules": rule_study, "lots": lots_study}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", choices=STUDIES)
    for name in parser.parse_args().studies or STUDIES:
        print(STUDIES[name]())

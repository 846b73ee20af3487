"""Simulate each published model, refit it by ML, and print the tables of published.md here."""

import argparse

import numpy as np
import pandas as pd
from common import in_parallel, markdown

import bayes_splinedcs as sd
from bayes_splinedcs.inference.simulation import true_draws
from bayes_splinedcs.inference.tables import flatten


def replicate(job):
    name, seed = job
    model = sd.load_model(name)
    data = model.simulate(seed=seed)
    fit = model.fit(data, "ml", starts=2, progress=False)
    draws = true_draws(model, data)
    truth = flatten(draws.design, draws.values).iloc[0]
    return fit.parameters.assign(published=truth, converged=fit.converged)


def published_errors(model, rows):
    errors = {}
    for name, values in model.standard_errors.items():
        labels = [row for row in rows if row.split("[")[0] == name]
        errors |= dict(zip(labels, np.atleast_1d(values), strict=False))
    return pd.Series(errors)


def study(name, replications, workers):
    fits = in_parallel(replicate, [(name, seed) for seed in range(replications)], workers)
    every = pd.concat(fits)
    every["covered"] = (every["estimate"] - every["published"]).abs() <= 1.96 * every["sd"]
    by_row = every.groupby(level=0, sort=False)
    theirs = published_errors(sd.load_model(name), fits[0].index)
    table = pd.DataFrame(
        {
            "published": by_row["published"].first(),
            "mean estimate": by_row["estimate"].mean(),
            "their s.e.": theirs,
            "our s.e.": by_row["sd"].median(),
            "outer product": by_row["sd_outer_product"].median(),
            "spread": by_row["estimate"].std(),
            "ratio": by_row["sd"].median() / theirs,
            "coverage": by_row["covered"].mean(),
        }
    ).loc[theirs.index]
    converged = sum(fit["converged"].all() for fit in fits)
    print(f"### {name}\n\n{converged} of {replications} fits converged. All are counted.\n")
    formats = {
        "ratio": "{:.2f}",
        "coverage": "{:.2f}",
        "published": "{:.4g}",
        "mean estimate": "{:.4g}",
    }
    print(markdown(table.rename_axis("parameter"), formats, "{:.2g}"), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help="by default, all with published values")
    parser.add_argument("--replications", type=int, default=40)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    names = [name for name in sd.list_models() if name.startswith(("ibm-", "fx-"))]
    for name in options.models or names:
        study(name, options.replications, options.workers)

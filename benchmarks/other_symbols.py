"""What the trees of `boosted` gain from their features of other symbols' bars.

    python benchmarks/other_symbols.py

The trees are grown on the first 120 days of a tuning universe, with and without those features.
They are scored by the dynamic KL loss on the later days. A second seed shows what chance changes.
"""

import argparse
import sys
from time import process_time
from unittest import mock

import pandas as pd
from common import DATA, markdown, ratio_with_interval
from markets import FEWEST_DAYS, daily_kl, weights_of_trees
from tracking import train_days

import bayes_splinedcs as sd
from bayes_splinedcs.baselines.boosting import features

UNIVERSES = ["korea_krx_2025", "india_nse_2025"]


def daily_losses(universe, seed):
    """The KL loss of each later day, with a column for each symbol."""
    sample = universe.select_days(0, train_days(universe))
    fits = sd.load_model("boosted").fit(sample, seed=seed, workers=1, progress=False)
    trees = fits.shared.informed(universe, replay=True)
    losses = {}
    for symbol, fit in fits.items():
        data, n_known = universe[symbol], len(fit.sample)
        if fit.sample.n_days >= FEWEST_DAYS and len(data) > n_known:
            losses[symbol] = daily_kl(data.since(n_known), weights_of_trees(trees, data, n_known))
    print(f"Scored the trees after {process_time():.0f} s.", file=sys.stderr, flush=True)
    return pd.DataFrame(losses).sort_index()


def study(name):
    path = DATA / "universes" / "tuning" / f"{name}.parquet"
    if not path.exists():
        sys.exit("This study needs ../shared/data/universes/tuning, which is not shipped.")
    universe = sd.read_universe(path)
    whole = daily_losses(universe, seed=0)
    reseeded = daily_losses(universe, seed=1)
    with mock.patch.object(features, "_others", return_value={}):
        alone = daily_losses(universe, seed=0)
    return {
        "symbols": whole.shape[1],
        "days": len(whole),
        "without other symbols' bars": ratio_with_interval(alone, whole),
        "with them, from another seed": ratio_with_interval(reseeded, whole),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("universes", nargs="*", default=UNIVERSES)
    rows = {name: study(name) for name in parser.parse_args().universes}
    print(markdown(pd.DataFrame.from_dict(rows, "index").rename_axis("universe")))

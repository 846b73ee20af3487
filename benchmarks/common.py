"""What the studies share: the market data, worker processes, and Markdown tables."""

import io
import os
import subprocess
import sys
import tarfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayes_splinedcs as sd

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"

# The studies count the fits that did not converge, and the data's flaws are known.
warnings.simplefilter("ignore", sd.ConvergenceWarning)
warnings.simplefilter("ignore", sd.DataWarning)


def market(name, **options):
    if not (DATA / name).exists():
        sys.exit(f"This study needs ../shared/data/{name}, which is not shipped.")
    return sd.read_volume(DATA / name, **options)


def panel():
    """Each panel series by name, with its number of training days."""
    if not (DATA / "panel").exists():
        sys.exit("This study needs ../shared/data/panel, which is not shipped.")
    days = pd.read_csv(DATA / "panel" / "panel.csv", index_col="series")["train_days"]
    return {name: (market(f"panel/{name}.csv.gz"), int(n)) for name, n in days.items()}


def unpacked(commit, folder):
    """The folder, with the project as it was at this commit."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
        packed.extractall(folder, filter="data")
    return folder


def in_parallel(function, jobs, workers):
    if workers == 1:
        return [function(job) for job in jobs]
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        return list(pool.map(function, jobs))


def geometric_mean(ratios):
    return np.exp(np.log(ratios).mean())


def ratio_with_interval(losses, reference, power=1.0, decimals=3):
    """The geometric mean over symbols of a ratio of mean losses, with its 95% interval, as text.

    A `power` of 0.5 makes it a ratio of root mean squares, if the losses are squares.

    Both tables have a row for each day and a column for each symbol. Symbols move together and so
    do neighbouring days, so the jackknife leaves out five days of all symbols at a time.
    """

    def log_ratio(kept):
        return power * np.log(losses[kept].mean() / reference[kept].mean()).mean()

    if losses.equals(reference):
        return "1"
    week = np.arange(len(losses)) // 5
    weeks = np.unique(week)
    without = np.array([log_ratio(week != each) for each in weeks])
    margin = stats.t.ppf(0.975, len(weeks) - 1) * np.sqrt((len(weeks) - 1) * without.var())
    ratio, lower, upper = np.exp(log_ratio(slice(None)) + np.array([0, -margin, margin]))
    return f"{ratio:.{decimals}f} ({lower:.{decimals}f} to {upper:.{decimals}f})"


def markdown(table, formats=None, default="{:.3f}"):
    def cell(column, value):
        if isinstance(value, float):
            return "" if np.isnan(value) else (formats or {}).get(column, default).format(value)
        return str(value)

    table = table.reset_index()
    rows = [[cell(*pair) for pair in row.items()] for row in table.to_dict("records")]
    lines = [list(map(str, table.columns)), ["---"] * table.shape[1], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"

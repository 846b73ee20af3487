"""Speed, as ratios from one run. Run it on an otherwise idle machine."""

import argparse
import math
import resource
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
from numba import njit

import bayes_splinedcs as sd
from bayes_splinedcs.evaluation.criteria import pointwise
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.inference.density import Density
from bayes_splinedcs.recursion import draws as kernel
from bayes_splinedcs.spec.design import Design

warnings.simplefilter("ignore", sd.ConvergenceWarning)
MODEL = sd.load_model("ibm-2000-dynamic")
DATA = MODEL.simulate(seed=0)  # 19,500 bins


def best_of(*tasks, rounds=20, number=5):
    """The least time of each task. Taking turns keeps a slow spell from favouring one."""
    times = [[min(timeit.repeat(t, number=1, repeat=number)) for t in tasks] for _ in range(rounds)]
    return np.min(times, axis=0)


def gradient(data, engine):
    design = Design(MODEL, data)
    density, point = (
        Density(Coordinates(design), data.bins, engine, "nuts"),
        np.zeros(design.n_free),
    )
    density(point)
    return lambda: density(point)


@njit(error_model="numpy")
def floor(x):
    """One exp and one division a bin, each waiting for the last."""
    state = 0.0
    for value in x:
        state = 1 / (1 + math.exp(value - state))
    return state


def log_density():
    noise = np.random.default_rng(0).standard_normal(len(DATA))
    floor(noise)
    bare, fused, scan = best_of(
        lambda: floor(noise), gradient(DATA, "fused"), gradient(DATA, "scan")
    )
    print(f"Log density and gradient at {len(DATA):,} bins: fused {1e3 * fused:.3f} ms")
    print(f"  scan on numba / fused: {scan / fused:.1f}\n  fused / floor: {fused / bare:.2f}")


def scaling():
    figures = []
    for days in (26, 260):
        data = MODEL.replace(
            values=MODEL.values | {"p_zero": 1e-4, "kappa_star": (0.0,) * 4}
        ).simulate(days, 0)
        (seconds,) = best_of(gradient(data, "fused"))
        tracemalloc.start()
        fit = MODEL.fit(data, "map", progress=False)
        figures.append(
            (len(data), seconds, fit.seconds["optimize"], tracemalloc.get_traced_memory()[1])
        )
        tracemalloc.stop()
    ratios = np.divide(*figures[::-1])
    print(
        "{:.0f} times the bins: gradient {:.1f}, MAP fit {:.1f}, peak memory {:.1f} times".format(
            *ratios
        )
    )


def effective_draws(data):
    fit = MODEL.fit(data, seed=1, progress=False)
    seconds = fit.seconds["optimize"] + fit.seconds["sample"]
    rate = fit.diagnostics["min_ess_bulk"] / seconds
    print(
        f"NUTS at {len(data):,} bins: {seconds:.1f} s, ESS {rate:.1f} a second, {fit.diagnostics}"
    )
    return fit, rate


def against_pm_sample():
    """At a tenth of the size, since the scan would take an hour at the whole."""
    data = MODEL.simulate(seed=0, freq="5min")
    ours = effective_draws(data)[1]
    with MODEL.to_pymc(data, engine="scan") as model:
        idata = pm.sample(random_seed=1, progressbar=False)
    seconds = idata["posterior"].attrs["sampling_time"]
    ess = az.ess(idata, var_names=[variable.name for variable in model.free_RVs])
    theirs = min(float(value.min()) for value in ess.values()) / seconds
    print(f"pm.sample, scan: {seconds:.0f} s, ESS {theirs:.3f} a second, ratio {ours / theirs:.0f}")


def loo_memory():
    """4,000 draws from a short sample are laid on a long one, which spares a long fit."""
    model = sd.load_model("dynamic")
    data = model.simulate(2565, seed=0)
    short = model.fit(data.select_days(0, 40), seed=1, progress=False)
    fit = sd.Fit(model, data, short._draws.design, short._estimation)
    pointwise(fit)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"LOO and WAIC of {len(data):,} bins by 4,000 draws: the process peaked at {peak:.2f} GB")


def sampling():
    fit = effective_draws(DATA)[0]
    predictor = fit._draws.thinned(400).at_start()
    (both,) = best_of(lambda: predictor.observe(DATA.bins), rounds=5, number=1)
    threshold, kernel._STEPS_WORTH_A_THREAD = kernel._STEPS_WORTH_A_THREAD, sys.maxsize
    (one,) = best_of(lambda: predictor.observe(DATA.bins), rounds=5, number=1)
    kernel._STEPS_WORTH_A_THREAD = threshold
    print(f"Filtering 400 draws: one core / all cores {one / both:.2f}")


def replanning():
    for name in ("dynamic", "adaptive"):
        model = sd.load_model(name)
        data = model.simulate(21, seed=0, freq="5min")
        history, bar = data.select_days(0, 20), data.select_days(20, 21).to_series().iloc[:1]
        for method, label in (("map", "a point estimate"), ("nuts", "1,000 draws")):
            fit = model.fit(history, method, draws=500, tune=200, chains=2, seed=0, progress=False)
            fit._problems = ()  # a warning would be timed too
            (seconds,) = best_of(
                lambda fit=fit, bar=bar: fit.update(bar).vwap_weights("ratio", interval=None)
            )
            print(
                f"Re-plan after the first of 78 bins, {name}, from {label}: {1e3 * seconds:.2f} ms"
            )


def second_process():
    with tempfile.TemporaryDirectory() as folder:
        bars, fit = Path(folder, "bars.csv"), Path(folder, "fit.nc")
        sd.load_model("dynamic").simulate(40, seed=5, freq="15min").to_frame().to_csv(bars)
        commands = [
            ["--help"],
            ["inspect", bars],
            ["fit", bars, "--model", "dynamic", "--method", "map", "--out", fit],
            ["forecast", fit, "--out", Path(folder, "schedule.csv")],
        ]
        for command in commands:
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "bayes_splinedcs.cli", *command],
                check=True,
                capture_output=True,
            )
            print(f"splinedcs {command[0]} in a new process: {time.perf_counter() - began:.1f} s")
        print(f"  of which compiling: {sd.load_fit(fit).seconds['compile']:.1f} s")


if __name__ == "__main__":
    usual = [log_density, scaling, sampling, replanning, second_process]
    parts = {part.__name__: part for part in [*usual, against_pm_sample, loo_memory]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=parts, help="by default, all but the last two")
    for part in [parts[name] for name in parser.parse_args().parts] or usual:
        part()
        sys.stdout.flush()

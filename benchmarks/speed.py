"""Speed against the last release, as ratios from one run. Run it on an otherwise idle machine.

The release is unpacked from git into a scratch folder. Each side runs in processes of its own,
and through the public interface alone.
"""

import argparse
import compileall
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, ROOT, geometric_mean, markdown, panel, unpacked

import bayes_splinedcs as sd

RELEASE = "abc2afc"
DAYS = 250
LOSSES = ["dynamic_kl", "static_kl", "mae"]


class Side:
    """One version of the package, and the folder in which it works."""

    def __init__(self, source, folder):
        self.source, self.folder, self.caches = source, folder, {}
        folder.mkdir()
        compileall.compile_dir(source / "bayes_splinedcs", quiet=1)  # as an install would

    def empty_the_caches(self):
        new = tempfile.mkdtemp(dir=self.folder)
        self.caches = dict.fromkeys(("NUMBA_CACHE_DIR", "SPLINEDCS_CACHE"), new)
        self.caches["PYTENSOR_FLAGS"] = f"base_compiledir={new}"

    def python(self, *arguments):
        places = self.caches | {"PYTHONPATH": str(self.source)}
        usual = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, cwd=self.folder, env=usual | places, capture_output=True)
        if done.returncode:
            sys.exit(f"{command} failed:\n{done.stderr.decode()}")
        return done.stdout

    def seconds(self, *lines):
        """On the clock, and of processor time."""
        began = os.times()
        for line in lines:
            self.python("-m", "bayes_splinedcs.cli", *line.split())
        spent = np.subtract(os.times(), began)
        return spent[4], spent[2] + spent[3]

    def run(self, task, *arguments):
        """One of the functions below, in a new process."""
        found = self.python(Path(__file__).resolve(), "--task", task.__name__, *arguments)
        source, result = json.loads(found)
        assert Path(source).is_relative_to(self.source), source
        return result


def fit_by_nuts(bars):
    fit = sd.load_model().fit(sd.read_volume(bars), seed=1, progress=False)
    fit.save("nuts.nc")
    seconds = fit.seconds["optimize"] + fit.seconds["sample"]
    steps = float(fit.idata["sample_stats"]["n_steps"].mean())
    return {"seconds": seconds, "steps": steps, "converged": fit.converged, **fit.diagnostics}


def replan(path):
    """The median time to take in the first bar of the day and plan the rest of it."""
    fit = sd.load_fit(path)
    bar = pd.Series(float(fit.data.bins.volume[0]), fit.data.future(1).index[:1])
    return np.median(timeit.repeat(lambda: fit.update(bar).schedule(50_000), number=1, repeat=100))


def schedule_of(path):
    return sd.load_fit(path).schedule()[["weight", "volume_q05", "volume_q95"]].to_numpy().tolist()


def point_fits(bars, *names):
    """The least time of each model's fit, taking turns. The first round compiles."""
    data, models = sd.read_volume(bars), {name: sd.load_model(name) for name in names}
    rounds = [
        [
            timeit.timeit(lambda m=m: m.fit(data, "map", progress=False), number=1)
            for m in models.values()
        ]
        for _ in range(6)
    ]
    return dict(zip(names, np.min(rounds, axis=0), strict=True))


def cost_of_a_fit(bars, method):
    """Its time, and what it adds to the peak memory of a process that has made a small one."""
    model, data = sd.load_model(), sd.read_volume(bars)
    model.fit(data.select_days(0, 10), "map", progress=False)
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    spent = time.process_time()
    fit = model.fit(data, method, seed=1, progress=False)
    spent = time.process_time() - spent
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    per_mb = 2**20 if sys.platform == "darwin" else 2**10
    memory = {"peak MB": peak / per_mb, "added MB": (peak - before) / per_mb}
    return {"seconds": seconds, "processor seconds": spent, **memory, "converged": fit.converged}


def papers_posteriors(series, days):
    """Each model's processor time by NUTS, once the kernels are loaded, and its estimates."""
    data = sd.read_volume(DATA / "panel" / f"{series}.csv.gz").select_days(0, int(days))
    found = {}
    for name in ("static", "dynamic"):
        model, options = sd.load_model(name), {"cores": 1, "seed": 1, "progress": False}
        model.fit(data.select_days(0, 10), draws=10, tune=10, target_accept=0.5, **options)
        began = time.process_time()
        fit = model.fit(data, **options)
        found[name] = {
            "seconds": time.process_time() - began,
            "converged": fit.converged,
            "table": fit.parameters[["estimate", "sd", "ess_bulk"]].to_dict(),
        }
    return found


def three_stocks(how):
    """Seconds to sample `dynamic` for three stocks, alone or with a hierarchy on kappa*."""
    import pymc as pm
    from thin_stocks import stock

    model, options = sd.load_model("dynamic"), {"cores": 1, "seed": 1, "progress": False}
    samples = {ticker: stock(ticker).select_days(0, 150) for ticker in ("FPT", "HPG", "SSI")}
    began = time.process_time()
    if how == "alone":
        converged = all(model.fit(sample, **options).converged for sample in samples.values())
        return time.process_time() - began, converged
    n_free = len(model.fit(samples["FPT"], "map", progress=False).draws.values["kappa_star_raw"][0])
    with pm.Model():
        common = pm.Normal("common", 0, 0.01, shape=n_free)
        spread = pm.HalfNormal("spread", 0.004)
        for ticker, sample in samples.items():
            own = common + spread * pm.Normal(f"z_{ticker}", shape=n_free)
            model.to_pymc(sample, name=ticker, parameters={"kappa_star_raw": own})
        converged = not sd.sample(**options).attrs["problems"]
    return time.process_time() - began, converged


def _rate_of(fit):
    return pd.Series(fit["table"]["ess_bulk"]).min() / fit["seconds"]


def _against_the_release(before, now):
    tables = [pd.DataFrame(side["table"]) for side in (before, now)]
    error = np.hypot(*(table["sd"] / np.sqrt(table["ess_bulk"]) for table in tables))
    gaps = (tables[1]["estimate"] - tables[0]["estimate"]) / error
    return {
        "release": _rate_of(before),
        "now": _rate_of(now),
        "ratio": _rate_of(now) / _rate_of(before),
        "rms gap": np.sqrt((gaps**2).mean()),
        "largest gap": gaps.abs().max(),
        "converged": f"{before['converged']}, {now['converged']}",
    }


def panel_losses():
    scores = (sd.backtest(data, ["adaptive"], days).scores for data, days in panel().values())
    return [each.loc["adaptive", LOSSES].tolist() for each in scores]


class Study:
    """Each public method is a part, and prints its figures."""

    def __init__(self, scratch):
        self.scratch, self.ours = scratch, Side(ROOT, scratch / "ours")

    @cached_property
    def release(self):
        return Side(unpacked(RELEASE, self.scratch / "source"), self.scratch / "release")

    def demo(self):
        self._with_empty_caches("`splinedcs demo`", "demo")

    def first_run(self):
        self._with_empty_caches("file to schedule", *self._to_a_schedule)

    def later_runs(self):
        """`fit --method map` and then `forecast`, in new processes. Round one warms the caches."""
        rounds = [[side.seconds(*self._to_a_schedule) for side in self._sides] for _ in range(4)]
        _both_ratios("file to schedule, afterwards", np.min(rounds[1:], axis=0))

    def replanning(self):
        for side in self._sides:
            side.seconds(*self._to_a_schedule)
        self._replanning("map")

    def sampling(self):
        found = [side.run(fit_by_nuts, self._bars()) for side in self._sides]
        print(markdown(pd.DataFrame(found, pd.Index(["release", "now"], name="NUTS"))))
        each = [1e3 * side["seconds"] / side["min_ess_bulk"] for side in found]
        _ratio("an effective draw of the slowest parameter", each, "ms")
        self._replanning("nuts")

    def weak_priors(self):
        """The least ESS for each processor second, and gaps between means in Monte Carlo errors."""
        rows = {}
        for series, (_, days) in panel().items():
            before, now = (side.run(papers_posteriors, series, days) for side in self._sides)
            for name in before:
                rows[series, name] = _against_the_release(before[name], now[name])
                print(series, name, rows[series, name], file=sys.stderr)
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["series", "model"])
        print(markdown(table, {"release": "{:.0f}", "now": "{:.0f}"}, "{:.1f}"))
        print(table["ratio"].groupby("model").agg(geometric_mean).round(2).to_string())

    def weak_rates(self):
        """The least ESS for each processor second, of today's code alone."""
        rows = {}
        for series, (_, days) in panel().items():
            found = self.ours.run(papers_posteriors, series, days)
            rows[series] = {name: _rate_of(fit) for name, fit in found.items()}
            rows[series]["converged"] = all(fit["converged"] for fit in found.values())
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")
        print(markdown(table, default="{:.0f}"))

    def hierarchy(self):
        for how in ("alone", "together"):
            self.ours.empty_the_caches()
            seconds, converged = self.ours.run(three_stocks, how)
            print(f"three stocks {how}, caches empty: {seconds:.0f} s, converged: {converged}")

    def peers(self):
        for name, seconds in self.ours.run(
            point_fits, self._bars(), "adaptive", "kalman", "cmem"
        ).items():
            print(f"point estimate of {name}: {seconds:.2f} s")

    def scaling(self):
        sizes = [(DAYS, "5min"), (DAYS // 5, "1min"), (DAYS, "1min")]
        rows = {
            f"{method}, {days} days of {freq}": self.ours.run(
                cost_of_a_fit, self._bars(days, freq), method
            )
            for method in ("map", "nuts")
            for days, freq in sizes
        }
        print(
            markdown(
                pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit"), default="{:.1f}"
            )
        )

    def losses(self):
        before, now = (pd.DataFrame(side.run(panel_losses), columns=LOSSES) for side in self._sides)
        table = (now / before).set_axis(pd.Index(panel(), name="now / release"))
        table.loc["all"] = geometric_mean(table)
        print(markdown(table, default="{:.4f}"))

    @property
    def _sides(self):
        return self.release, self.ours

    @property
    def _to_a_schedule(self):
        return f"fit {self._bars()} --method map --out map.nc", "forecast map.nc --shares 50000"

    def _with_empty_caches(self, what, *lines):
        for side in self._sides:
            side.empty_the_caches()
        _both_ratios(f"{what}, caches empty", [side.seconds(*lines) for side in self._sides])

    def _bars(self, days=DAYS, freq="5min"):
        if not (path := self.scratch / f"{days}-{freq}.csv").exists():
            sd.load_model().simulate(days, seed=0, freq=freq).to_frame().to_csv(path)
        return path

    def _replanning(self, method):
        rounds = [[side.run(replan, f"{method}.nc") for side in self._sides] for _ in range(5)]
        _ratio(f"update and schedule, after {method}", 1e3 * np.min(rounds, axis=0), "ms")
        stored = self.release.folder / f"{method}.nc"
        before, now = (np.array(side.run(schedule_of, stored)) for side in self._sides)
        print(f"  the release's fit gives its schedule to within {abs(now / before - 1).max():.0e}")


def _both_ratios(what, times):
    for label, pair in zip((what, "  in processor time"), np.transpose(times), strict=True):
        _ratio(label, pair, "s")


def _ratio(what, times, unit):
    before, now = times
    print(f"{what}: release {before:.2f} {unit}, now {now:.2f} {unit}, {before / now:.1f} times")


if __name__ == "__main__":
    parts = [name for name, x in vars(Study).items() if callable(x) and not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=parts, help="by default, all")
    parser.add_argument("--task", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.task:
        print(json.dumps([sd.__file__, globals()[options.task[0]](*options.task[1:])]))
    else:
        sys.stdout.reconfigure(line_buffering=True)
        with tempfile.TemporaryDirectory() as scratch:
            study = Study(Path(scratch).resolve())
            for part in options.parts or parts:
                getattr(study, part)()

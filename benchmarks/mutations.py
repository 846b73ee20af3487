"""Break a scratch copy of the code in one place at a time, and check that a quick test fails."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
FIGURES, VERDICTS, LOSSES = (
    f"tests/evaluation/test_{name}.py" for name in ("figures", "verdicts", "losses")
)
DESK, POOL = (f"tests/{name}/test_closed_forms.py" for name in ("execution", "pooling"))
EQUATIONS = "tests/spec/test_equations.py"
TRACKING = "tests/execution/test_tracking.py"
TESTS_FAILED = 1  # pytest's other codes mean that the tests did not run


class Mutation(NamedTuple):
    name: str
    module: str
    old: str
    new: str
    tests: str


# fmt: off
MUTATIONS = [
    Mutation("one-step mean tripled", "forecasting/one_step",
             "mean = (scale * errors.moment(1))", "mean = 3 * (scale * errors.moment(1))", FIGURES),
    Mutation("one-step median tripled", "forecasting/one_step",
             "median = (scale *", "median = 3 * (scale *", FIGURES),
    Mutation("log score raised by 1", "forecasting/one_step",
             "log_score = special.logsumexp(", "log_score = 1 + special.logsumexp(", FIGURES),
    Mutation("nothing traded in the replay", "evaluation/replay",
             "rule, traded[now - 1],", "rule, 0.0,", FIGURES),
    Mutation("a random multi-step PIT", "evaluation/pit",
             "(below + uniform * (tied + 1)) / (DEFAULT_PATHS + 1)", "uniform", VERDICTS),
    Mutation("no chance below a zero", "forecasting/one_step",
             "np.where(volume == 0, 0.0, cdf)", "cdf", FIGURES),
    Mutation("shares of what is left, not of the day", "forecasting/predictor",
             "traded + paths.sum(axis=1)", "paths.sum(axis=1)", FIGURES),
    Mutation("live weights forget the morning", "execution/plan",
             "volume, horizon.traded", "volume, 0.0", FIGURES),
    Mutation("one-sided intervals", "forecasting/forecast",
             "[(1 - interval) / 2, (1 + interval) / 2]", "[1 - interval, interval]", FIGURES),
    Mutation("a total that leaves out a bin", "forecasting/forecast",
             "self._simulated().sum(axis=1)", "self._simulated()[:, 1:].sum(axis=1)", FIGURES),
    Mutation("the replay counts the coming bin", "evaluation/replay",
             "traded[now - 1]", "traded[now]", FIGURES),
    Mutation("the backtest stops filtering", "forecasting/past_states",
             "states[begin] = state[0]", "states[begin] = 0.0",
             "tests/evaluation/test_backtest.py"),
    Mutation("coverage of the wrong interval", "evaluation/results",
             "between(0.05, 0.95)", "between(0.1, 0.9)", FIGURES),
    Mutation("MAE of the mean", "evaluation/losses",
             'np.abs(volume - column["median"])', 'np.abs(volume - column["mean"])', LOSSES),
    Mutation("infinite losses dropped", "evaluation/losses",
             "differences[~np.isnan(differences)]", "differences[np.isfinite(differences)]",
             VERDICTS),
    Mutation("multi-step forecasts from a stale origin", "evaluation/pit",
             "predictor = predictor.observe(span)", "pass", VERDICTS),
    Mutation("the same path from every origin", "evaluation/pit",
             "rng.choice(len(paths), _REPLICATES, replace=False)", ":_REPLICATES", VERDICTS),
    Mutation("a pass with no power", "evaluation/uniformity",
             "MIN_POWER = 0.8", "MIN_POWER = 0.0", VERDICTS),
    Mutation("two standard errors on two days", "evaluation/comparison",
             "max(2.0, stats.t.isf(0.025, n_days - 1))", "2.0", VERDICTS),
    Mutation("any held value nests any other", "evaluation/nesting",
             "np.isclose(value, allowed, rtol=1e-9, atol=0)", "True", VERDICTS),
    Mutation("a small prior sensitivity means that the data decide", "evaluation/sensitivity",
             " and likelihood > _DOMINANCE * prior", "", VERDICTS),
    Mutation("later residuals taken from the sample", "evaluation/residuals",
             "slice(-len(judged), None)", "slice(len(judged))", VERDICTS),

    Mutation("desk: a book ignores what was paid", "execution/book", "entry.paid", "None", DESK),
    Mutation("desk: now is not converted between zones", "execution/staleness",
             "stamp.tz_convert(progress.clock)", "stamp", DESK),
    Mutation("desk: bias never flags a symbol", "universe/drift",
             '"bias": (bias,', '"bias": (0.0,', DESK),
    Mutation("desk: the oldest returns weigh most", "execution/volatility",
             "@ fading[1:]", "@ fading[:0:-1]", DESK),
    Mutation("desk: the outlook's lag has the wrong sign", "execution/outlook",
             ".lag * doubt", ".lag * -doubt", DESK),
    Mutation("desk: no variance between the windows of several days", "execution/horizon",
             "skipped = variance.copy()", "skipped = 0 * variance", DESK),
    Mutation("desk: intervals of RMS are half as wide", "evaluation/universe_results",
             "(len(gaps) - 2) * (gaps[1:].mean()", "(len(gaps) - 2) / 2 * (gaps[1:].mean()",
             "tests/evaluation/test_universe_backtest.py"),
    Mutation("pool: a symbol's own parameters are not integrated out", "pooling/member",
             " - through_own", "", POOL),
    Mutation("pool: the gap's news has the wrong sign", "spec/equations/prices",
             '"gap": gap,', '"gap": -gap,', EQUATIONS),

    Mutation("desk: the market's volume leaves out the bin under way", "execution/plan",
             " + horizon.seen * horizon.inside", "", DESK),
    Mutation("desk: p_exceed forgets the cap", "execution/plan",
             "> cap * volume", "> volume", DESK),
    Mutation("desk: the market's price so far has the wrong sign", "execution/outlook",
             "- before * (so_far", "+ before * (so_far", DESK),
    Mutation("desk: a cap above the median", "execution/lots", "[0.5]", "[0.6]", DESK),
    Mutation("desk: the last bin ignores how much of it is gone", "execution/pacing",
             " / (1 - before.max())", "", DESK),
    Mutation("desk: the elasticity of size taken for that of variance", "execution/volatility",
             "rise = 2 * np.log", "rise = np.log", TRACKING),
    Mutation("desk: autocorrelation over the spread, not the variance", "universe/drift",
             "/ n / spread**2", "/ n / spread", DESK),
    Mutation("pool: the population's slope has the wrong sign", "pooling/population",
             "row.mean + row.slope", "row.mean - row.slope", POOL),
    Mutation("pool: every symbol is a whole degree of freedom", "pooling/learning",
             "1 - np.diag(covariances[i])", "1 - 0 * np.diag(covariances[i])",
             "tests/pooling/test_pooled.py"),
    Mutation("pool: the correction moves the rest of the day the wrong way", "pooling/correction",
             "factors[0] / odds", "factors[0] * odds", "tests/pooling/test_corrected.py"),

    Mutation("pool: a burst follows the score of the scale", "spec/equations/bursts",
             "score.width", "score.u", EQUATIONS),
    Mutation("pool: a special day's end fades toward the close", "spec/equations/special_days",
             "np.exp((time - 1) / 0.08)", "np.exp(-time / 0.08)", EQUATIONS),

    Mutation("order: a bin that has just ended is still planned", "execution/staleness",
             "now < progress.next_bin_ends", "now <= progress.next_bin_ends", DESK),
    Mutation("order: since leaves out its first day", "execution/horizon",
             "bins.day.searchsorted(day)", 'bins.day.searchsorted(day, "right")', TRACKING),
    Mutation("order: odd shares go to the first bin", "execution/lots",
             "else rows[-1:]", "else rows[:1]", "tests/execution/test_schedules.py"),
    Mutation("order: a slice repeats what its bin has traded", "execution/pacing",
             "taken(slices, after) - taken(slices, before)", "taken(slices, after)",
             "tests/fits/test_live.py"),
    Mutation("order: patience is not squared", "execution/tracking",
             "(patience or PATIENCE) ** 2", "(patience or PATIENCE)", TRACKING),
    Mutation("order: p_finish forgets the cap", "execution/finish_chance",
             "rates = order.max_participation * plan", "rates = plan", TRACKING),
    Mutation("order: a missing bin counts as no volume", "execution/volatility",
             "self.usual[bins.position] * ~bins.idle", "0.0", DESK),
    Mutation("member: a short sample's variance is believed in full", "pooling/population",
             "return belief * (log", "return (log", POOL),
    Mutation("member: the prior is counted as evidence", "pooling/member",
             "np.maximum(values - 1, 0)", "np.maximum(values, 0)", POOL),
    Mutation("member: a young fit waits for four times its trades", "pooling/new_listings",
             "max(2 * traded, 1)", "max(4 * traded, 1)", POOL),
    Mutation("a return's score with no centring", "spec/equations/returns",
             "(freedom + square) - 1", "(freedom + square)", "tests/inference/test_returns.py"),
    Mutation("an expiry that ignores holidays", "spec/market_days",
             "(open_between(begin, end) == 1)", "(end - begin == 1)",
             "tests/spec/test_market_days.py"),
]
# fmt: on


def source(root, mutation):
    return root / "bayes_splinedcs" / f"{mutation.module}.py"


def run_tests(scratch, *tests):
    # Bytecode is stamped by the second and by size, so it could outlive a quick edit.
    environment = os.environ | {"PYTHONPATH": str(scratch), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-m", "pytest", "-qx", "--tb=no", "-rfE", *tests]
    return subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)


def caught_by(scratch, mutation):
    """The first test that fails, or None."""
    path = source(scratch, mutation)
    original = path.read_text()
    path.write_text(original.replace(mutation.old, mutation.new))
    done = run_tests(scratch, mutation.tests)
    path.write_text(original)
    if done.returncode == 0:
        return None
    failed = [line for line in done.stdout.splitlines() if line.startswith("FAILED")]
    if done.returncode != TESTS_FAILED or not failed:
        sys.exit(f"The tests could not run with {mutation.name}:\n{done.stdout}{done.stderr}")
    return failed[0].split("::")[1].split()[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "words", nargs="?", default="", help="only mutations with these in the name"
    )
    words = parser.parse_args().words
    if stale := [m.name for m in MUTATIONS if source(ROOT, m).read_text().count(m.old) != 1]:
        sys.exit(f"These no longer match exactly one place in the code: {'; '.join(stale)}.")
    if not (chosen := [mutation for mutation in MUTATIONS if words in mutation.name]):
        sys.exit(f"No mutation has {words!r} in its name.")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for name in ("bayes_splinedcs", "models", "tests"):
            shutil.copytree(ROOT / name, scratch / name)
        shutil.copy(ROOT / "pyproject.toml", scratch)
        if (clean := run_tests(scratch, *{mutation.tests for mutation in chosen})).returncode:
            sys.exit(f"The tests fail before any mutation:\n{clean.stdout}")
        survivors = 0
        for mutation in chosen:
            test = caught_by(scratch, mutation)
            survivors += test is None
            print(f"{mutation.name}: {test or 'SURVIVED'}", flush=True)
    print(f"{len(chosen) - survivors} of {len(chosen)} mutations were caught.")
    sys.exit(bool(survivors))

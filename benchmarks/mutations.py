"""Plant one error at a time in a scratch copy of the code, and check that a quick test fails."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True, kw_only=True)
class Mutation:
    name: str
    module: str
    old: str  # must occur exactly once in the module
    new: str
    test: str  # the function that must fail, in one of the cases that `make test` runs


MUTATIONS = [
    Mutation(
        name="pool: a burst follows the score of the scale",
        module="spec/equations/bursts",
        old="score.width",
        new="score.u",
        test="test_bursts",
    ),
    Mutation(
        name="pool: the gap's news has the wrong sign",
        module="spec/equations/prices",
        old='"gap": gap,',
        new='"gap": -gap,',
        test="test_prices",
    ),
    Mutation(
        name="a return's score with no centring",
        module="spec/equations/returns",
        old="(freedom + square) - 1",
        new="(freedom + square)",
        test="test_the_pymc_model_has_the_same_likelihood",
    ),
    Mutation(
        name="pool: a special day's end fades toward the close",
        module="spec/equations/special_days",
        old="np.exp((time - 1) / 0.08)",
        new="np.exp(-time / 0.08)",
        test="test_special_days",
    ),
    Mutation(
        name="an expiry that ignores holidays",
        module="spec/market_days",
        old="(open_between(begin, end) == 1)",
        new="(end - begin == 1)",
        test="test_expiries_fall_on_the_exchanges_own_dates",
    ),
    Mutation(
        name="one-sided intervals",
        module="forecasting/forecast",
        old="[(1 - interval) / 2, (1 + interval) / 2]",
        new="[1 - interval, interval]",
        test="test_intervals_and_totals_are_quantiles_of_the_paths",
    ),
    Mutation(
        name="a total that leaves out a bin",
        module="forecasting/forecast",
        old="paths.sum(axis=1)",
        new="paths[:, 1:].sum(axis=1)",
        test="test_intervals_and_totals_are_quantiles_of_the_paths",
    ),
    Mutation(
        name="one-step mean tripled",
        module="forecasting/one_step",
        old="mean = (scale * errors.moment(1))",
        new="mean = 3 * (scale * errors.moment(1))",
        test="test_one_step_figures_are_those_of_the_gb2_with_a_mass_at_zero",
    ),
    Mutation(
        name="one-step median tripled",
        module="forecasting/one_step",
        old="median = (scale *",
        new="median = 3 * (scale *",
        test="test_one_step_figures_are_those_of_the_gb2_with_a_mass_at_zero",
    ),
    Mutation(
        name="log score raised by 1",
        module="forecasting/one_step",
        old="log_score = special.logsumexp(",
        new="log_score = 1 + special.logsumexp(",
        test="test_one_step_figures_are_those_of_the_gb2_with_a_mass_at_zero",
    ),
    Mutation(
        name="no chance below a zero",
        module="forecasting/one_step",
        old="np.where(volume == 0, 0.0, cdf)",
        new="cdf",
        test="test_one_step_figures_are_those_of_the_gb2_with_a_mass_at_zero",
    ),
    Mutation(
        name="the backtest stops filtering",
        module="forecasting/past_states",
        old="states[begin] = state[0]",
        new="states[begin] = 0.0",
        test="test_the_shares_and_paths_of_many_days_are_those_of_each_day",
    ),
    Mutation(
        name="shares of what is left, not of the day",
        module="forecasting/predictor",
        old="traded + paths.sum(axis=1)",
        new="paths.sum(axis=1)",
        test="test_a_replay_counts_what_has_traded_on_a_day_that_skips_and_repeats_slots",
    ),
    Mutation(
        name="desk: a book ignores what was paid",
        module="execution/book",
        old="entry.paid",
        new="None",
        test="test_a_books_outlook_counts_what_each_order_paid",
    ),
    Mutation(
        name="order: p_finish forgets the cap",
        module="execution/finish_chance",
        old="rates = order.max_participation * plan",
        new="rates = plan",
        test="test_an_order_that_cannot_finish_says_when_it_would",
    ),
    Mutation(
        name="desk: no variance between the windows of several days",
        module="execution/horizon",
        old="skipped = variance.copy()",
        new="skipped = 0 * variance",
        test="test_the_error_grows_with_every_return_that_passes_while_the_order_is_behind",
    ),
    Mutation(
        name="order: since leaves out its first day",
        module="execution/horizon",
        old="bins.day.searchsorted(day)",
        new='bins.day.searchsorted(day, "right")',
        test="test_the_error_grows_with_every_return_that_passes_while_the_order_is_behind",
    ),
    Mutation(
        name="desk: a cap above the median",
        module="execution/limits",
        old="* simulation.median_volume",
        new="* np.quantile(simulation.volume, 0.6, axis=0)",
        test="test_a_cap_is_a_part_of_the_median_and_p_exceed_is_the_chance_of_too_little_volume",
    ),
    Mutation(
        name="order: odd shares go to the first bin",
        module="execution/lots",
        old="return int(rows[-1])",
        new="return int(rows[0])",
        test="test_an_order_in_a_window_under_a_cap",
    ),
    Mutation(
        name="desk: the outlook's lag has the wrong sign",
        module="execution/rules/tracking",
        old="- self.problem.lag *",
        new="+ self.problem.lag *",
        test="test_with_one_choice_left_planning_anew_changes_nothing",
    ),
    Mutation(
        name="desk: the market's price so far has the wrong sign",
        module="execution/vwap_error",
        old="own_part - market_done",
        new="own_part + market_done",
        test="test_the_error_is_centred_on_what_would_remain_if_the_price_stood_still",
    ),
    Mutation(
        name="desk: the last bin ignores how much of it is gone",
        module="execution/pacing",
        old=" / (1 - pace.before.max())",
        new="",
        test="test_the_last_bin_spreads_what_is_left_evenly_over_its_bars",
    ),
    Mutation(
        name="order: a slice repeats what its bin has traded",
        module="execution/pacing",
        old=" - self.sent_by(slices, pace.before)",
        new="",
        test="test_a_bins_slice_is_sent_evenly_over_its_bars",
    ),
    Mutation(
        name="live weights forget the morning",
        module="execution/simulation",
        old="self.horizon.traded",
        new="0.0",
        test="test_live_weights_are_expected_shares_of_the_whole_day",
    ),
    Mutation(
        name="desk: the market's volume leaves out the bin under way",
        module="execution/simulation",
        old=" + horizon.seen * horizon.inside",
        new="",
        test="test_the_markets_volume_so_far_includes_the_bin_under_way",
    ),
    Mutation(
        name="desk: p_exceed forgets the cap",
        module="execution/schedule_columns",
        old="> cap * volume",
        new="> volume",
        test="test_a_cap_is_a_part_of_the_median_and_p_exceed_is_the_chance_of_too_little_volume",
    ),
    Mutation(
        name="desk: now is not converted between zones",
        module="execution/staleness",
        old="stamp.tz_convert(progress.clock)",
        new="stamp",
        test="test_now_is_the_same_moment_in_any_zone",
    ),
    Mutation(
        name="order: a bin that has just ended is still planned",
        module="execution/staleness",
        old="now < progress.next_bin_ends",
        new="now <= progress.next_bin_ends",
        test="test_a_bin_with_no_bar_gets_no_shares_from_the_moment_that_it_ends",
    ),
    Mutation(
        name="order: patience is not squared",
        module="execution/rules/tracking_problem",
        old="(patience or PATIENCE) ** 2",
        new="(patience or PATIENCE)",
        test="test_the_rule_comes_near_the_optimum_by_brute_force",
    ),
    Mutation(
        name="desk: the oldest returns weigh most",
        module="execution/volatility",
        old="= fading[1:]",
        new="= fading[:0:-1]",
        test="test_the_level_of_volatility_has_a_half_life_of_two_days",
    ),
    Mutation(
        name="desk: the elasticity of size taken for that of variance",
        module="execution/volatility",
        old="rise = 2 * np.log",
        new="rise = np.log",
        test="test_volatility_is_learned_by_time_of_day_and_by_volume",
    ),
    Mutation(
        name="order: a missing bin counts as no volume",
        module="execution/volatility",
        old="self.usual[bins.position] * ~bins.idle",
        new="0.0",
        test="test_the_market_is_taken_to_have_traded_as_usual_in_bins_that_are_missing",
    ),
    Mutation(
        name="desk: bias never flags a symbol",
        module="universe/drift",
        old='"bias": (bias,',
        new='"bias": (0.0,',
        test="test_drift_has_the_moments_of_the_standardised_errors",
    ),
    Mutation(
        name="desk: autocorrelation over the spread, not the variance",
        module="universe/drift",
        old="/ n / spread**2",
        new="/ n / spread",
        test="test_drift_has_the_moments_of_the_standardised_errors",
    ),
    Mutation(
        name="pool: the correction moves the rest of the day the wrong way",
        module="pooling/correction",
        old="factors[0] / odds",
        new="factors[0] * odds",
        test="test_medians_and_slices_lie_between_the_models_and_the_trees",
    ),
    Mutation(
        name="pool: every symbol is a whole degree of freedom",
        module="pooling/learning",
        old="1 - np.diag(covariances[i])",
        new="1 - 0 * np.diag(covariances[i])",
        test="test_empirical_bayes_maximises_the_marginal_posterior",
    ),
    Mutation(
        name="pool: a symbol's own parameters are not integrated out",
        module="pooling/member",
        old=" - through_own",
        new="",
        test="test_a_symbols_evidence_leaves_its_own_level_unknown",
    ),
    Mutation(
        name="member: the prior is counted as evidence",
        module="pooling/member",
        old="np.maximum(values - 1, 0)",
        new="np.maximum(values, 0)",
        test="test_a_symbols_evidence_leaves_its_own_level_unknown",
    ),
    Mutation(
        name="member: a young fit waits for four times its trades",
        module="pooling/new_listings",
        old="max(2 * traded, 1)",
        new="max(4 * traded, 1)",
        test="test_a_young_fit_is_estimated_again_whenever_its_bins_have_doubled",
    ),
    Mutation(
        name="pool: the population's slope has the wrong sign",
        module="pooling/population",
        old="row.mean + row.slope",
        new="row.mean - row.slope",
        test="test_a_symbol_takes_the_populations_line_at_its_own_thinness",
    ),
    Mutation(
        name="member: a short sample's variance is believed in full",
        module="pooling/population",
        old="return belief * (log",
        new="return (log",
        test="test_a_symbol_takes_the_populations_line_at_its_own_thinness",
    ),
    Mutation(
        name="two standard errors on two days",
        module="evaluation/comparison",
        old="max(2.0, stats.t.isf(0.025, n_days - 1))",
        new="2.0",
        test="test_a_winner_on_few_days_must_pass_students_test",
    ),
    Mutation(
        name="MAE of the mean",
        module="evaluation/losses",
        old='np.abs(volume - column["median"])',
        new='np.abs(volume - column["mean"])',
        test="test_a_day_with_a_zero_a_missing_bin_and_missing_prices",
    ),
    Mutation(
        name="infinite losses dropped",
        module="evaluation/losses",
        old="differences[~np.isnan(differences)]",
        new="differences[np.isfinite(differences)]",
        test="test_an_infinite_loss_decides_the_test_unless_both_have_one",
    ),
    Mutation(
        name="any held value nests any other",
        module="evaluation/nesting",
        old="np.isclose(value, allowed, rtol=1e-9, atol=0)",
        new="True",
        test="test_nesting_heeds_the_values_at_which_parameters_are_held",
    ),
    Mutation(
        name="a random multi-step PIT",
        module="evaluation/pit",
        old="(below + uniform * (tied + 1)) / (DEFAULT_PATHS + 1)",
        new="uniform",
        test="test_the_multi_step_pit_places_volume_in_the_forecast_from_its_origin",
    ),
    Mutation(
        name="multi-step forecasts from a stale origin",
        module="evaluation/pit",
        old="predictor = predictor.observe(span)",
        new="pass",
        test="test_the_multi_step_pit_places_volume_in_the_forecast_from_its_origin",
    ),
    Mutation(
        name="the same path from every origin",
        module="evaluation/pit",
        old="rng.choice(len(paths), _REPLICATES, replace=False)",
        new=":_REPLICATES",
        test="test_the_multi_step_band_holds_for_fresh_outcomes_of_the_forecast",
    ),
    Mutation(
        name="nothing traded in the replay",
        module="evaluation/replay",
        old="traded=traded[now]",
        new="traded=0.0",
        test="test_a_replay_counts_what_has_traded_on_a_day_that_skips_and_repeats_slots",
    ),
    Mutation(
        name="the replay counts the coming bin",
        module="evaluation/replay",
        old="traded=traded[now]",
        new="traded=traded[now + 1]",
        test="test_a_replay_counts_what_has_traded_on_a_day_that_skips_and_repeats_slots",
    ),
    Mutation(
        name="later residuals taken from the sample",
        module="evaluation/residuals",
        old="slice(-len(judged), None)",
        new="slice(len(judged))",
        test="test_residual_tests_out_of_sample_are_those_of_the_later_residuals",
    ),
    Mutation(
        name="coverage of the wrong interval",
        module="evaluation/results",
        old="between(0.05, 0.95)",
        new="between(0.1, 0.9)",
        test="test_scores_are_the_means_of_the_forecasts_losses",
    ),
    Mutation(
        name="a small prior sensitivity means that the data decide",
        module="evaluation/sensitivity",
        old=" and likelihood > _DOMINANCE * prior",
        new="",
        test="test_the_data_never_decide_where_the_prior_moves_more",
    ),
    Mutation(
        name="a pass with no power",
        module="evaluation/uniformity",
        old="MIN_POWER = 0.8",
        new="MIN_POWER = 0.0",
        test="test_a_check_without_power_says_that_it_cannot_tell",
    ),
    Mutation(
        name="desk: intervals of RMS are half as wide",
        module="evaluation/universe_results",
        old="(len(gaps) - 2) * (gaps[1:].mean()",
        new="(len(gaps) - 2) / 2 * (gaps[1:].mean()",
        test="test_the_error_of_an_rms_is_the_jackknifes_with_fewer_degrees_for_heavy_tails",
    ),
]


def source(root, mutation):
    return root / "bayes_splinedcs" / f"{mutation.module}.py"


def is_stale(mutation):
    path = source(ROOT, mutation)
    return not path.exists() or path.read_text().count(mutation.old) != 1


def node_id(test):
    """The path by which pytest knows the test function of this name."""
    files = [path for path in ROOT.glob("tests/**/test_*.py") if defines(path, test)]
    if len(files) != 1:
        sys.exit(f"{test} should be in one file, and is in {len(files)}.")
    return f"{files[0].relative_to(ROOT).as_posix()}::{test}"


def defines(path, test):
    return f"def {test}(" in path.read_text(encoding="utf-8")


def run_quick_tests(scratch, tests):
    # Bytecode is stamped by the second and by size, so it could outlive a quick edit.
    environment = os.environ | {"PYTHONPATH": str(scratch), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-m", "pytest", "-qx", "--tb=line", "-rfE", "-m", "not slow"]
    command += [node_id(test) for test in tests]
    return subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)


def is_caught(scratch, mutation):
    path = source(scratch, mutation)
    original = path.read_text()
    path.write_text(original.replace(mutation.old, mutation.new))
    done = run_quick_tests(scratch, [mutation.test])
    path.write_text(original)
    if done.returncode == pytest.ExitCode.OK:
        return False
    # A broken import, a broken fixture or a stray warning fails the run, but is no catch.
    if done.returncode != pytest.ExitCode.TESTS_FAILED or "\nFAILED " not in done.stdout:
        sys.exit(f"No quick test could run with {mutation.name}:\n{done.stdout}{done.stderr}")
    return True


def count_survivors(mutations):
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for name in ("bayes_splinedcs", "models", "tests"):
            shutil.copytree(ROOT / name, scratch / name)
        shutil.copy(ROOT / "pyproject.toml", scratch)
        clean = run_quick_tests(scratch, sorted({mutation.test for mutation in mutations}))
        if clean.returncode != pytest.ExitCode.OK:
            sys.exit(f"The tests fail before any mutation:\n{clean.stdout}{clean.stderr}")
        survivors = 0
        for mutation in mutations:
            caught = is_caught(scratch, mutation)
            survivors += not caught
            print(f"{mutation.name}: {mutation.test if caught else 'SURVIVED'}", flush=True)
    return survivors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "words", nargs="*", help="only mutations with any of these in their name or module"
    )
    words = parser.parse_args().words or [""]
    chosen = [m for m in MUTATIONS if any(word in f"{m.name} {m.module}" for word in words)]
    if not chosen:
        sys.exit(f"No mutation has any of {words} in its name or module.")
    stale = [mutation.name for mutation in chosen if is_stale(mutation)]
    if stale:
        sys.exit(f"These no longer match exactly one place in the code: {'; '.join(stale)}.")
    survivors = count_survivors(chosen)
    print(f"{len(chosen) - survivors} of {len(chosen)} mutations were caught.")
    sys.exit(bool(survivors))


if __name__ == "__main__":
    main()

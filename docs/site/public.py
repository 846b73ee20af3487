"""The public interface. The site has a page for each entry, and a test reads each docstring."""

from importlib import import_module
from inspect import isclass, ismodule

import bayes_splinedcs as sd

# Besides `sd.__all__`: what users import from a module, and what they are only ever given.
OTHERS = {
    "data": "list_symbols read_symbols",
    "components": "Component Law CountLaw register normal log_normal logit_normal",
    "execution.outlook": "Outlook",
    "execution.impact_coefficient": "ImpactCoefficient",
    "pooling.fits": "PooledFit",
    "evaluation.comparison": "Comparison",
    "evaluation.fit_table": "FitTable",
    "evaluation.uniformity": "Calibration",
    "evaluation.results": "Backtest",
    "evaluation.universe_results": "UniverseBacktest",
    "replaying.results": "Replay",
    "reporting.review": "Review",
}
NEVER_CONSTRUCTED = [
    "Fit",
    "UniverseFit",
    "PooledFit",
    "VolumeData",
    "Forecast",
    "Comparison",
    "FitTable",
    "Calibration",
    "ImpactCoefficient",
    "Backtest",
    "UniverseBacktest",
    "Replay",
    "Review",
]
EXCEPTIONS = sd.InputError, sd.DataWarning, sd.ConvergenceWarning
MEMBERS = {
    "VolumeData": """report days n_days bins_per_day event_names regressor_names to_series to_frame
        select_days head future extend with_volume with_events with_days with_regressors""",
    "Universe": """failed report days select select_days to_frame with_events with_days
        with_regressors""",
    "SplineDCS": "fit replace simulate to_pymc from_posterior priors_for prior_predictive",
    "Fit": """summary parameters log_likelihood converged forecast remaining_volume vwap_weights
        schedule next_slice outlook outlook_by_days update take_back save idata to_arviz method
        diagnostics seconds
        aic sic n_parameters n_observations covariance invertibility components diurnal
        pointwise_log_likelihood replicate predict_one_step volatility_forecast
        filtered_volatility log_scores component_draws impute modes""",
    "UniverseFit": """problems converged data parameters summary forecast schedule outlook update
        expected_volume take_back rename drop drift refit save""",
    "Desk": """add_orders add_bars add_fills slices order amend cancel take_back_fill take_back_bar
        change_symbol drop_symbol trace symbol board health roll_over n_messages folder close
        preview preview_amendment remedy""",
    "ImpactCoefficient": "mean interval save",
    "PooledFit": "population population_draws expecting",
    "Forecast": "median quantiles total to_frame",
    "ErrorDistribution": "named logpdf cdf quantile moment tail_index score score_mgf draw",
    "Calibration": """verdict calibrated p_value power coverage_90 n_independent ecdf by_time_of_day
        autocorrelation""",
    "Law": "log_density log_centre score_of_zero",
    "CountLaw": "log_probability",
    "FitTable": "to_frame to_latex",
    "Backtest": "scores diebold_mariano save",
    "UniverseBacktest": "scores by_symbol diebold_mariano save",
    "Replay": "summary save",
    "Review": "judged by_side against_outlook save",
}


def entries():
    """Each public function and class, by the path at which it is imported."""
    found = {}
    for name in sd.__all__:
        if ismodule(value := getattr(sd, name)):
            found |= {f"{value.__name__}.{each}": getattr(value, each) for each in value.__all__}
        else:
            found[f"bayes_splinedcs.{name}"] = value
    for place, names in OTHERS.items():
        module = import_module(f"bayes_splinedcs.{place}")
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in names.split()}
    return found


def members_of(value):
    return MEMBERS.get(value.__name__, "").split() if isclass(value) else []

"""Bayesian spline-DCS forecasts of intraday trade volume."""

from importlib import import_module
from typing import Any

# Each name is imported on first use, so that reading data or a fit never waits for PyMC.
_HOMES = {
    "ConvergenceWarning": ".errors",
    "DataWarning": ".errors",
    "InputError": ".errors",
    "VolumeData": ".data",
    "read_volume": ".data",
    "list_models": ".catalog",
    "load_fit": ".catalog",
    "load_model": ".catalog",
    "SplineDCS": ".inference.model",
    "Fit": ".inference.fit",
    "Forecast": ".forecasting.forecast",
    "AR": ".spec.components",
    "Spline": ".spec.components",
    "Prior": ".spec.priors",
    "ZeroAugmentedGB2": ".distributions.symbolic",
    "ErrorDistribution": ".distributions.errors",
    "backtest": ".evaluation.backtest",
    "batch": ".batching.run",
    "compare": ".evaluation.comparison",
    "likelihood_ratio": ".evaluation.likelihood_ratio",
    "pit": ".evaluation.pit",
    "prior_sensitivity": ".evaluation.sensitivity",
    "residual_tests": ".evaluation.residuals",
    "report": ".reporting.page",
    "plots": ".reporting",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("bayes-splinedcs")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "plots":
        return import_module(".reporting.plots", __name__)
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return list(__all__)

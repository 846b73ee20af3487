"""What a fit's likelihood measures. A probability and a density have no common scale."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Floats
from ..data import Bins
from ..distributions.rounded import Rounded
from ..distributions.scaled import Scaled
from ..errors import InputError
from ..fits.fitted import Fitted, Model
from ..forecasting.one_step import mean_of_logs
from ..forecasting.score_driven import ScorePredictor


def grain_of(model: Model) -> float | None:
    """The lot, or 1 for counts, or None for a model with a density."""
    return getattr(model, "grain", None)


def is_of_returns_alone(model: Model) -> bool:
    return getattr(model, "returns", None) == "alone"


def measure_in_words(model: Model) -> str:
    if is_of_returns_alone(model):
        return "a density of returns"
    if (grain := grain_of(model)) is None:
        return "a density of volume"
    return "probabilities of whole numbers" if grain == 1 else f"probabilities of lots of {grain:g}"


def require_one_measure(fits: Mapping[str, Fitted], advice: str = "") -> None:
    (first, usual), *others = ((label, measure_in_words(fit.model)) for label, fit in fits.items())
    for label, measure in others:
        if measure != usual:
            raise InputError(
                f"{first} gives {usual} and {label} gives {measure}, so their likelihoods cannot "
                f"be compared. {advice}".strip()
            )


def common_grain(fits: Mapping[str, Fitted]) -> float | None:
    """The lots on which all of the fits can be scored, or None if they need none."""
    if any(is_of_returns_alone(fit.model) for fit in fits.values()):
        require_one_measure(fits)
    whole = {label: fit for label, fit in fits.items() if grain_of(fit.model)}
    if not whole:
        return None
    require_one_measure(whole)
    return grain_of(next(iter(whole.values())).model)


def log_scores_on_lots(fit: Fitted, label: str, later: Bins, lot: float) -> Floats:
    """The log probability that a fit with a density gave to each bin's number of lots."""
    predictor = fit.after_sample
    if not isinstance(predictor, ScorePredictor) or fit.forecaster is not fit.predictor:
        raise InputError(
            f"{label} gives a density, which cannot be set against probabilities. Only a spline "
            "model with no correction can be put on the same lots. Compare the CRPS in a backtest."
        )
    scores = []
    for rows, law, _ in predictor.laws(later):
        assert isinstance(law, Scaled)
        scores.append(mean_of_logs(Rounded(law, lot).logpdf(later.volume[rows])))
    return np.concatenate(scores)

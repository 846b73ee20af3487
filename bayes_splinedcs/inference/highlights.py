"""The lines that stand above the table in a fit's summary."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Floats
from ..data import Bins
from .fit_groups import Stored
from .named_priors import named_priors


def highlights(
    stored: Stored, diagnostics: Mapping[str, Any], bins: Bins, per_bin: str
) -> dict[str, str]:
    estimation = stored.estimation
    facts, spec = estimation.facts, stored.design.spec
    lines = {
        "Log-likelihood": f"{facts['log_likelihood']:,.2f} with {facts['n_parameters']} parameters",
        "Priors": named_priors(stored),
    }
    if "divergences" in diagnostics:
        sizes = estimation.posterior.sizes
        lines["Sampler"] = (
            f"{sizes['chain']} chains of {sizes['draw']:,} draws, R-hat at most "
            f"{diagnostics['max_rhat']:.3f}, bulk ESS at least {diagnostics['min_ess_bulk']:,.0f}, "
            f"{diagnostics['divergences']} divergences"
        )
    else:
        lines["Per bin"] = per_bin
        lines["Optimiser"] = f"{facts['agreeing_starts']} of {facts['starts']} starts agree"
    if edge := facts.get("at_the_edge"):
        lines["At the edge of their range, so without a valid standard error"] = ", ".join(edge)
    has_density = spec.returns != "alone" and spec.grain is None
    if has_density and (caution := _round_lots(bins.volume)):
        lines["Caution"] = caution
    return lines


def _round_lots(volume: Floats) -> str | None:
    sizes, counts = np.unique(volume[volume > 0], return_counts=True)
    if counts.max(initial=0) < max(0.1 * counts.sum(), 2):
        return None
    return (
        f"{counts.max() / counts.sum():.0%} of bins with trades hold exactly "
        f"{sizes[counts.argmax()]:g}, which a density can only imitate. Longer bins are safer, "
        'or errors="lots"'
    )

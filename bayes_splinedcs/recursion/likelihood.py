"""The log-likelihood of one series and its gradient, for rows of coefficients that share lanes."""

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.native import Call, in_lanes
from . import gradient
from .kernel import arguments, shared_inputs
from .layout import Layout, Series


def bound_passes(
    layout: Layout, series: Series, coefficients: Floats, bars: Floats, moved: Ints | None = None
) -> tuple[list[Call], Floats]:
    """Both passes, bound to arrays with a column for each lane, and where they leave the total."""
    width = coefficients.shape[1]
    room = {k: in_lanes(n, width) for k, n in gradient.room_needed(layout, series, width).items()}
    given = arguments(layout, series, width, moved) | room
    given |= {"weights": np.ones(len(series.slot)), "coefficients": coefficients, "bars": bars}
    passes = gradient.passes(layout.form, shared_inputs(series), width, terms=False)
    return [each.bind(**given) for each in passes], room["total"]

"""Draws from a spline-DCS model's posterior, in the coordinates that suit its priors."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Named
from .coordinates import Coordinates
from .density import Density, Space
from .nuts_attempts import Run, Stage, run_nuts
from .optimise import Mode
from .round_coordinates import Rounded
from .sampler_options import Options


def draw_posterior(
    coordinates: Coordinates,
    density: Density,
    mode: Mode,
    options: Options,
    judge: Callable[[Named, int], list[str]],
    stage: Stage,
) -> tuple[dict[str, Floats], Run]:
    """Every parameter's draws, chain after chain. `judge` gets them and the divergences."""
    bent = coordinates.design.spec.has_weak_priors
    centred, modes = coordinates.centred_on([mode.point, *mode.rivals])
    space: Space = centred
    if bent:
        space = rounded = Rounded(centred)
        modes = [rounded.from_plain(point) for point in modes]

    def judge_points(points: Floats, divergences: int) -> list[str]:
        return judge(space.values(np.concatenate(points)), divergences)

    run = run_nuts(density.in_terms_of(space), modes, bent, judge_points, options, stage)
    return space.values(np.concatenate(run.points)), run

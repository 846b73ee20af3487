"""Whether a prior or a fixed value, and not the data, has decided what a researcher reads.

The fit's mode is compared with the optimum that is reached once the restraint is lifted. Priors
count if a knot, kappa* or the tail index then moves by over a standard error, and the likelihood
gains more than it would by chance were they right. A fixed value counts if one moves by over two.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..arrays import Floats, Named
from ..cores import available_cores
from ..data import VolumeData
from ..errors import InputError
from ..forecasting.score_driven import Draws
from ..spec.design import Design
from ..spec.parameter import split_key
from ..spec.priors import Prior
from ..spec.specification import Specification
from . import invertibility
from .coordinates import Coordinates
from .density import Density
from .estimate import for_likelihood, shortage
from .fit_groups import Stored
from .optimise import Mode, curvature_at
from .starts import climb_from, climb_widely
from .tables import flatten, inverse, mode_table

HEADLINES = r"^(gamma|kappa_star|tail_index)"
# The nominal chance of so large a gain in likelihood if the priors are right. The true one is
# higher, since the likelihood is far from quadratic in the gains.
_CHANCE = 0.002
_LEAST_GAIN = 1.0  # in the log-likelihood
_MOST_TO_SEARCH = 50  # parameters. With more, only the optimum nearest the fit is sought
_FARTHEST = 3.0  # of a log or a logit on its way to an edge, in apportioning blame


class Influence(NamedTuple):
    verdict: str  # as `prior_sensitivity` words it
    moved: tuple[str, ...]  # the reported parameters that it decides
    message: str


class _Optimum(NamedTuple):
    coordinates: Coordinates
    density: Density
    start: Floats  # the values that it is compared with
    mode: Mode

    @classmethod
    def of(
        cls, design: Design, sample: VolumeData, method: str, near: Named, search: bool = True
    ) -> "_Optimum":
        coordinates = Coordinates(design)
        density = Density(coordinates, sample.bins, "fused", method, available_cores())
        start = coordinates.locate(near)
        modes = [climb_from(coordinates, density, start)]
        if search and coordinates.size <= _MOST_TO_SEARCH:
            modes.append(climb_widely(coordinates, density, sample))
        return cls(coordinates, density, start, max(modes, key=lambda mode: mode.value))

    @property
    def values(self) -> Named:
        return self.coordinates.values(self.mode.point[None])

    def is_sound(self, sample: VolumeData) -> bool:
        """Where the filter is not invertible, the likelihood is too rugged to compare with."""
        draws = Draws(self.coordinates.design, self.values)
        complaint = invertibility.complaint(draws, sample.bins, self.density.method)
        return self.mode.converged and not complaint

    def table(self, sample: VolumeData) -> pd.DataFrame:
        return mode_table(self.coordinates, self.mode, sample.bins, penalised=True)


def influences(stored: Stored, model: Specification, sample: VolumeData) -> tuple[Influence, ...]:
    """What has overruled the data in a fit of `model`, whose priors are in `stored.design`."""
    draws = stored.draws
    design = stored.design
    method = stored.method
    found = []
    # To draw a symbol toward its population is the very purpose of pooling.
    if not design.free or shortage(design, sample) or design.spec.inherited_priors(design):
        return ()
    values: Named = {name: np.median(x, axis=0, keepdims=True) for name, x in draws.values.items()}
    if method == "nuts":
        values = _Optimum.of(design, sample, "map", values).values
    if method != "ml":
        found.append(_of_priors(model, design, sample, values, stored.is_lone_maximum))
    # A model may not stand without its fixed values, or the sample may be too short to free them.
    with suppress(InputError):
        found.append(_of_fixed(design, sample, "ml" if method == "ml" else "map", values))
    return tuple(each for each in found if each)


def _of_priors(
    model: Specification, design: Design, sample: VolumeData, values: Named, is_lone_maximum: bool
) -> Influence | None:
    freed = _Optimum.of(for_likelihood(design, sample), sample, "ml", values)
    gain = freed.mode.value - freed.density(freed.start)[0]
    if not gain > _LEAST_GAIN:
        return None
    table = freed.table(sample)
    moved, _ = _moved(design, values, table, 1, "by maximum likelihood")
    if is_lone_maximum and not moved:
        return None  # the priors stand accused of nothing, and no rival mode is in sight
    if not freed.is_sound(sample):
        return None
    # If a climb from there finds a higher mode, the fit's optimiser is to blame and not its priors.
    posterior = _Optimum.of(design, sample, "map", freed.values, search=False)
    if posterior.mode.value > posterior.density(posterior.coordinates.locate(values))[0] + 0.01:
        values = posterior.values
        gain = freed.mode.value - freed.density(freed.coordinates.locate(values))[0]
    moved, shift = _moved(design, values, table, 1, "by maximum likelihood")
    if not moved or gain < max(_gain_by_chance(_prior_shares(design, sample, values)), _LEAST_GAIN):
        return None
    names = _resisted(freed)
    weak = Design(model.replace(default_priors="weak"), sample).parameters
    if any(weak[name].prior != design.parameters[name].prior for name in names):
        remedy = 'Fit again with default_priors="weak"'
    else:
        remedy = f"Give {'them wider priors' if names[1:] else 'it a wider prior'}"
    return Influence(
        "the prior decides",
        moved,
        f"The priors are deciding {shift} The data resist what they say of {' and '.join(names)}. "
        f'{remedy}, or use method="ml".',
    )


def _of_fixed(design: Design, sample: VolumeData, method: str, values: Named) -> Influence | None:
    spec = design.spec
    if not spec.fixed:
        return None
    # What is freed gets a flat prior, since a default one would pull it away by itself.
    wider, held = Design(spec.replace(fixed={}), sample), {p.name for p in design.free}
    flat = {p.name: Prior("Flat") for p in wider.free if not (p.shrinkage or p.name in held)}
    wider = Design(spec.replace(fixed={}, priors=spec.priors | flat), sample)
    if wider.n_free <= design.n_free or shortage(wider, sample):
        return None
    freed = _Optimum.of(wider, sample, method, values)
    table = freed.table(sample)
    moved, shift = _moved(design, values, table, 2, "with nothing fixed")
    if not (moved and freed.is_sound(sample)):
        return None
    gaps = _gaps(design, values, table).groupby(lambda label: split_key(label)[0]).max()
    key = max(spec.fixed, key=lambda key: gaps.get(split_key(key)[0], 0.0))
    return Influence(
        "a fixed value decides",
        moved,
        f"The fixed value of {key} is deciding {shift} To estimate it, take {key} out of the "
        "model's `fixed`.",
    )


def _gaps(design: Design, values: Named, freed: pd.DataFrame) -> pd.Series:
    own = flatten(design, values).iloc[0]
    return ((own - freed["estimate"]).abs() / freed["sd"][freed["sd"] > 0]).dropna()


def _moved(
    design: Design, values: Named, freed: pd.DataFrame, errors: int, how: str
) -> tuple[tuple[str, ...], str]:
    """The headline parameters that are over so many standard `errors` apart, and the worst."""
    gaps = _gaps(design, values, freed).filter(regex=HEADLINES)
    if not (gaps > errors).any():
        return (), ""
    worst = gaps.idxmax()
    own, other = flatten(design, values)[worst].item(), freed.loc[worst, "estimate"]
    return tuple(gaps.index[gaps > errors]), (
        f"{worst}: it is {own:.3g} at this fit's mode and {other:.3g} {how}, "
        f"{gaps[worst]:.1f} standard errors away."
    )


def _prior_shares(design: Design, sample: VolumeData, values: Named) -> Floats:
    """The prior's part of the posterior's precision, along each of their common axes."""
    coordinates = Coordinates(design)
    point = coordinates.locate(values)
    posterior, likelihood = (
        curvature_at(Density(coordinates, sample.bins, "fused", method), point, rough=True)
        for method in ("map", "ml")
    )
    return np.linalg.eigvals(inverse(posterior) @ (posterior - likelihood)).real.clip(0, 1)


def _gain_by_chance(shares: Floats) -> float:
    """Twice the gain is a sum of chi-squared variables with these weights, or nearly a gamma."""
    mean, variance = shares.sum() + 1e-9, 2 * (shares**2).sum() + 1e-9
    return special.gammainccinv(mean**2 / variance, _CHANCE) * variance / mean / 2


def _resisted(freed: _Optimum) -> list[str]:
    """The parameters along which the likelihood gains most, from the fit's mode to its own."""
    coordinates = freed.coordinates
    reach = np.where(np.isfinite(coordinates.fence), np.sign(coordinates.fence) * _FARTHEST, np.nan)
    move = np.fmin(np.fmax(freed.mode.point - freed.start, reach[0]), reach[1])
    gains = freed.density(freed.start)[1] * move
    blame = pd.Series(
        {p.name: gains[coordinates.slices[p.free_name]].sum() for p in coordinates.design.free}
    ).nlargest(3)
    return [blame.index[0], *blame.index[1:][blame.iloc[1:] > blame.iloc[0] / 3]]

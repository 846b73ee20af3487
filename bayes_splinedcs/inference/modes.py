"""Every maximum that can be found, and how much of the posterior lies under each."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ..arrays import Floats, Named
from ..cores import one_blas_thread
from ..data import VolumeData
from ..forecasting.score_driven import Draws
from ..spec.design import Design
from ..spec.specification import Specification
from . import tables
from .coordinates import Coordinates
from .density import Density
from .estimate import log_likelihood_at
from .fit_groups import Stored
from .influence import HEADLINES
from .mode_shares import shares_of
from .optimise import Fenced, Mode, climb_each, distinct, is_same
from .sampler_options import MOST_FOR_A_MIXTURE, Options
from .starts import climb, climb_from, climb_widely

POSTERIOR_SDS_AWAY = 2.5  # from which an estimate is said to lie away from the posterior
_NOISE_OF_A_SHORT_RUN = 0.3  # in those sds. A verdict as close as this needs a longer run
_CLIMBS = 8  # from draws, to find maxima that the usual starts miss
_SHORT_RUN = Options(draws=100, tune=20, chains=8, cores=1, target_accept=0.8, seed=0)
_LONG_RUN = _SHORT_RUN.replace(draws=1000, tune=100)


@dataclass(frozen=True, eq=False)
class Landscape:
    """The maxima of a fit's density, highest first."""

    table: pd.DataFrame  # as `Fit.modes`
    errors: pd.DataFrame  # the standard errors of each one's parameters
    own: int | None  # the row at which a point estimate lies
    posterior: pd.DataFrame | None  # the draws by which they were weighed, if any were needed

    @classmethod
    def of(
        cls,
        model: Specification,
        draws: Draws,
        sample: VolumeData,
        method: str,
        run: Options = _SHORT_RUN,
    ) -> Self:
        """Those of the likelihood for a fit by ML, and otherwise those of the posterior."""
        design = draws.design
        coordinates = Coordinates(design)
        density = Density(coordinates, sample.bins, "fused", "ml" if method == "ml" else "map")
        middle = {name: np.median(x, axis=0, keepdims=True) for name, x in draws.values.items()}
        drawn: Named | None = draws.values if method == "nuts" else None
        with one_blas_thread():
            nearest = climb_from(coordinates, density, coordinates.locate(middle))
            best = climb_widely(coordinates, density, sample)
            found = _maxima([nearest, best, *best.others])
            if len(found) > 1 or _may_be_bent(design):
                # A fit by ML has put its model's priors aside.
                with_priors = Design(model, sample) if method == "ml" else design
                drawn = drawn or _run(with_priors, sample, run)
                found = _maxima([*found, *_ends_of_draws(coordinates, density, drawn, found)])
        maxima = sorted(found, key=lambda mode: -mode.value)
        posterior = tables.flatten(design, drawn) if drawn else None
        own = [row for row, mode in enumerate(maxima) if is_same(mode, nearest)]
        return cls(
            table=_table(coordinates, maxima, posterior, sample),
            errors=_errors(coordinates, maxima, sample),
            own=own[0] if own and method != "nuts" else None,
            posterior=posterior,
        )

    def distances(self, method: str, weak_priors: bool) -> pd.Series:
        """Of a point estimate from the posterior's mean, in its sds, wherever that is telling."""
        draws = self.posterior
        # Firm priors are meant to pull the posterior away from an estimate by ML.
        if draws is None or self.own is None or (method == "ml" and not weak_priors):
            return pd.Series(dtype=float)
        if method == "ml":
            draws = draws.filter(regex=HEADLINES)  # others may run to infinity, and do no harm
        draws = draws.loc[:, draws.nunique() > 1]
        estimate = self.table.loc[self.own, draws.columns].astype(float)
        return (estimate - draws.mean()).abs() / draws.std()


# A fit's updates share its estimates, and so need no search of their own.
_SURVEYED: WeakKeyDictionary[Stored, Landscape] = WeakKeyDictionary()


def landscape_of(stored: Stored, model: Specification, sample: VolumeData) -> Landscape:
    if stored not in _SURVEYED:
        survey = partial(Landscape.of, model, stored.draws, sample, stored.method)
        found = survey()
        distance = found.distances(stored.method, model.has_weak_priors).max()
        if abs(distance - POSTERIOR_SDS_AWAY) < _NOISE_OF_A_SHORT_RUN:
            found = survey(_LONG_RUN)
        _SURVEYED[stored] = found
    return _SURVEYED[stored]


def is_plainly_one_hill(stored: Stored) -> bool:
    """Whether the fit's own search shows that a survey would find nothing to warn of."""
    return stored.is_lone_maximum and not _may_be_bent(stored.design)


def _maxima(ends: list[Mode]) -> list[Mode]:
    return distinct([end for end in ends if end.converged])


def _may_be_bent(design: Design) -> bool:
    """With too many parameters for the sampler to explore, a lone maximum is taken at its word."""
    return design.spec.has_weak_priors and design.n_free <= MOST_FOR_A_MIXTURE


def _run(design: Design, sample: VolumeData, options: Options) -> Named:
    from .drawing import draw_posterior  # most surveys need not import the samplers

    coordinates = Coordinates(design)
    density = Density(coordinates, sample.bins, "fused", "nuts")
    return draw_posterior(
        coordinates,
        density,
        climb(coordinates, density),
        options,
        judge=lambda drawn, divergences: [],
        stage=lambda title, total: nullcontext(lambda done: None),
    )[0]


def _ends_of_draws(
    coordinates: Coordinates, density: Density, drawn: Named, known: list[Mode]
) -> list[Mode]:
    """Where the optimiser goes from each of a few draws that stand for all."""
    points = [
        coordinates.locate({name: values[row, None] for name, values in drawn.items()})
        for row in _representatives(tables.flatten(coordinates.design, drawn))
    ]
    root = _spread(np.array(points))
    return climb_each(Fenced(density, coordinates.fence), points, root, known)


def _representatives(draws: pd.DataFrame) -> np.ndarray:
    """Evenly spaced along the draws' longest axis, on which separate modes tend to lie apart."""
    varying = draws.loc[:, draws.nunique() > 1]
    ranks = varying.rank(pct=True).to_numpy() - 0.5
    longest = np.linalg.eigh(ranks.T @ ranks)[1][:, -1]
    middles = (np.arange(_CLIMBS) + 0.5) / _CLIMBS
    return np.argsort(ranks @ longest)[(middles * len(draws)).astype(int)]


def _spread(points: Floats) -> Floats:
    """A root of their covariance, drawn toward its diagonal since the points are few."""
    covariance = np.atleast_2d(np.cov(points.T))
    return np.linalg.cholesky(covariance + np.diag(0.05 * np.diag(covariance) + 1e-12))


def _table(
    coordinates: Coordinates, maxima: list[Mode], posterior: pd.DataFrame | None, sample: VolumeData
) -> pd.DataFrame:
    if not maxima:
        return pd.DataFrame()
    design = coordinates.design
    values = [coordinates.values(mode.point[None]) for mode in maxima]
    parameters = pd.concat([tables.flatten(design, each) for each in values], ignore_index=True)
    about = pd.DataFrame(
        {
            "height": [mode.value for mode in maxima],
            "log_likelihood": [log_likelihood_at(design, each, sample) for each in values],
            "share": 1.0 if posterior is None else shares_of(parameters, posterior),
            "at_the_edge": [", ".join(tables.at_the_edge(coordinates, mode)) for mode in maxima],
        }
    )
    return about.join(parameters).rename_axis("mode")


def _errors(coordinates: Coordinates, maxima: list[Mode], sample: VolumeData) -> pd.DataFrame:
    each = (tables.mode_table(coordinates, mode, sample.bins, penalised=True) for mode in maxima)
    return pd.DataFrame([table["sd"] for table in each]).reset_index(drop=True)

"""The component multiplicative error model of Brownlees, Cipollini and Gallo, by GMM."""

from typing import ClassVar, Literal

import numpy as np
import pandas as pd
from scipy.optimize import Bounds

from ..arrays import Floats
from ..data import VolumeData
from ..errors import InputError
from .cmem_filter import CMEMPredictor, CmemState, Dynamics, deflator_gradient
from .peer import Estimates, Harmonics, ParametricPeer
from .periodic import bin_means, bin_names, by_bin, fourier_basis, traded_bins
from .search import jacobian, minimise, standard_errors

MIN_DAYS = 5
BINS_PER_CHUNK = 8192

# The search moves in a box whose every point is a positive, stationary model. Each row stands in
# for the parameter that it is named after: lower bound, upper bound, and two starts.
_BOX = {
    "alpha0_eta": (1e-6, 10.0, 0.2, 0.05),
    "alpha1_eta": (0.0, 1.0, 0.5, 0.2),  # yesterday's volume's part of the persistence
    "gamma_eta": (-1.0, 1.0, 0.0, 0.0),  # how far its weight tilts towards falling prices
    "beta_eta": (0.0, 0.9999, 0.8, 0.95),  # the persistence
    "alpha1_mu": (0.0, 0.9999, 0.6, 0.85),  # the sum of the weights of all past bins in mu
    "alpha2_mu": (0.0, 1.0, 0.5, 0.4),  # the last bin's part of that sum
    "gamma_mu": (-1.0, 1.0, 0.0, 0.0),  # its tilt
    "beta_mu": (0.0, 0.999, 0.4, 0.8),
    "phi_event": (0.0, 0.99, 0.5, 0.5),
}
_EVENT_BOX = (-10.0, 10.0, 0.0, 0.0)


class CMEM(ParametricPeer):
    """Volume as the product of a daily, a periodic, an intraday and an event component.

    `intraday_lags` and `asymmetry` give the paper's four variants. `harmonics` limits the Fourier
    series, which by default has them all. `events` uses the data's events, if there are any.
    """

    estimator: ClassVar[str] = "GMM"
    in_shares: ClassVar[tuple[str, ...]] = ("alpha0_eta",)

    kind: Literal["cmem"] = "cmem"
    name: str = "cmem"
    intraday_lags: Literal[1, 2] = 2
    asymmetry: bool = False
    harmonics: Harmonics = "all"
    events: bool = True

    def _estimate(self, data: VolumeData) -> Estimates:
        if self.asymmetry and not data.bins.return_sign.any():
            raise InputError(f"{self.name} has asymmetry, so it needs prices that change.")
        criterion = _Criterion(self, data)
        self._require_trades(data, 2 * len(criterion.starts[0]), MIN_DAYS)
        point, problems = minimise(criterion.loss_and_gradient, criterion.starts, criterion.bounds)
        return criterion.estimates(point, problems)

    def _start(self, sample: VolumeData, estimate: pd.Series) -> CMEMPredictor:
        unit = float(np.exp(_log_profile(sample).mean()))
        dynamics = Dynamics(*(float(estimate.get(name, 0.0)) for name in Dynamics._fields))
        return CMEMPredictor(
            dynamics._replace(alpha0_eta=dynamics.alpha0_eta / unit),
            by_bin("log_phi", sample, estimate),
            traded_bins(sample),
            estimate.reindex(self.event_names(sample), fill_value=0.0).to_numpy(),
            unit,
            CmemState(),
        )

    def facts(self, estimate: pd.Series) -> dict[str, str]:
        p = Dynamics(*(float(estimate.get(name, 0.0)) for name in Dynamics._fields))
        daily = p.alpha1_eta + p.gamma_eta / 2 + p.beta_eta
        roots = np.roots([1, -(p.alpha1_mu + p.gamma_mu / 2 + p.beta_mu), -p.alpha2_mu])
        return {"Persistence": f"{daily:.3f} daily, {np.abs(roots).max():.3f} intraday"}

    def event_names(self, data: VolumeData) -> list[str]:
        return [f"kappa_event[{name}]" for name in data.event_names] if self.events else []


class _Criterion:
    """The gamma quasi-likelihood, whose first-order conditions are the moment equations (25).

    A point is the free rows of the box followed by the Fourier coefficients.
    """

    def __init__(self, model: CMEM, data: VolumeData) -> None:
        self.data, self.bins, self.traded = data, data.bins, traded_bins(data)
        # A bin of the day that never traded would send its log effect to minus infinity.
        self.known = self.traded[self.bins.position] & self.bins.observed
        basis = fourier_basis(self.traded, model.harmonics)[:, 1:]
        self.basis = basis - basis.mean(axis=0)
        log_profile = _log_profile(data)
        self.unit = float(np.exp(log_profile.mean()))

        self.event_names = model.event_names(data)
        occurs = data.bins.events[self.known].any(axis=0)
        events = [name for name, seen in zip(self.event_names, occurs, strict=False) if seen]
        used = {
            "gamma_eta": model.asymmetry,
            "gamma_mu": model.asymmetry,
            "alpha2_mu": model.intraday_lags == 2,
            "phi_event": bool(events),
        }
        box = {name: row for name, row in _BOX.items() if used.get(name, True)}
        box |= dict.fromkeys(events, _EVENT_BOX)
        self.names = list(box)
        lower, upper, *starts = np.array(list(box.values())).T
        waves = np.linalg.lstsq(self.basis, log_profile - log_profile.mean())[0]
        far = np.full(len(waves), np.inf)
        self.bounds = Bounds(np.r_[lower, -far], np.r_[upper, far])
        self.starts = [np.r_[start, waves] for start in starts]

    def loss_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        box, waves = np.split(point, [len(self.names)])
        log_phi = self.basis @ waves
        volume = np.where(self.known, self.bins.volume / self.unit, np.nan)

        def loss(box: Floats) -> float:
            mean = self._predictor(self._natural(box), log_phi).run(self.bins)[0].mean
            return float((np.log(mean) + volume / mean)[self.known].mean())

        predictor = self._predictor(self._natural(box), log_phi)
        trace, _ = predictor.run(self.bins)
        by_row = deflator_gradient(predictor.dynamics, trace, volume / trace.mean)
        periodic = np.bincount(self.bins.position, by_row, len(log_phi)) @ self.basis
        return loss(box), np.r_[jacobian(loss, box, 1e-7), periodic / self.known.sum()]

    def estimates(self, point: Floats, problems: tuple[str, ...]) -> Estimates:
        """The paper's parameters, with the variances of its equations 27 and 28."""
        box, waves = np.split(point, [len(self.names)])
        values, log_phi = self._natural(box), self.basis @ waves
        mean = self._predictor(values, log_phi).one_step(self.bins).mean
        squares = (self.bins.volume / mean - 1)[self.known] ** 2
        sigma = np.sqrt(squares.mean())

        transform = np.zeros((len(box) + len(log_phi), len(point)))
        transform[: len(box), : len(box)] = np.eye(len(box))
        transform[len(box) :, len(box) :] = self.basis
        sd = sigma * standard_errors(
            self._instruments(np.r_[values, log_phi], transform), transform
        )
        sigma_sd = squares.std() / np.sqrt(len(squares)) / (2 * sigma) if sigma else 0.0
        table = pd.DataFrame(
            {
                "estimate": np.r_[values, sigma, log_phi],
                "sd": np.insert(sd, len(box), sigma_sd),
            },
            [*self.names, "sigma", *bin_names("log_phi", self.data)],
        )
        table.loc["alpha0_eta"] *= self.unit
        return Estimates(table["estimate"], table["sd"], problems=problems)

    def _instruments(self, values: Floats, transform: Floats) -> Floats:
        """The sum of a a', where a is the gradient of the log mean along `transform`'s columns."""
        step = 1e-7
        nudged = values + step * np.vstack([np.zeros(len(values)), transform.T])
        predictors = [self._predictor(*np.split(row, [len(self.names)])) for row in nudged]
        products = np.zeros((transform.shape[1],) * 2)
        # In chunks, because all bins by all harmonics can take gigabytes.
        for begin in range(0, len(self.bins), BINS_PER_CHUNK):
            rows = slice(begin, begin + BINS_PER_CHUNK)
            chunk = self.bins[rows]
            log_means = np.log([each.one_step(chunk).mean for each in predictors])
            gradients = (log_means[1:] - log_means[0])[:, self.known[rows]] / step
            products += gradients @ gradients.T
            predictors = [each.observe(chunk) for each in predictors]
        return products

    def _natural(self, box: Floats) -> Floats:
        """The parameters that a point of the box stands for."""
        row = dict(zip(self.names, box, strict=True))
        daily = row["alpha1_eta"] * row["beta_eta"]
        weight, beta = row["alpha1_mu"], row["beta_mu"]
        last = weight * row.get("alpha2_mu", 1 - beta)
        daily_tilt, tilt = row.get("gamma_eta", 0.0), row.get("gamma_mu", 0.0)
        row |= {
            "alpha1_eta": daily * (1 - daily_tilt),
            "gamma_eta": 2 * daily * daily_tilt,
            "beta_eta": row["beta_eta"] - daily,
            "alpha1_mu": last * (1 - tilt),
            "gamma_mu": 2 * last * tilt,
            "alpha2_mu": weight * (1 - beta) - last,
        }
        return np.array([row[name] for name in self.names])

    def _predictor(self, values: Floats, log_phi: Floats) -> CMEMPredictor:
        named = dict(zip(self.names, values.tolist(), strict=True))
        dynamics = Dynamics(*(named.get(name, 0.0) for name in Dynamics._fields))
        kappa = np.array([named.get(name, 0.0) for name in self.event_names])
        return CMEMPredictor(dynamics, log_phi, self.traded, kappa, self.unit, CmemState())


def _log_profile(data: VolumeData) -> Floats:
    bins = data.bins
    volume = np.where(traded_bins(data)[bins.position], bins.volume, np.nan)
    return np.log(bin_means(volume, bins.position, data.bins_per_day))

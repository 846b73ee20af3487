"""Rough measures of a sample, to which default priors and starting values are scaled."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..arrays import Flags, Floats
from ..data import Bins, TradingHours
from ..distributions.base import ErrorLaw
from ..distributions.counts import CountLaw

N_SPANS = 16
_NOMINAL_LEVEL = 10.0  # of log volume
_NOMINAL_COUNT = 20.0
_NOMINAL_LOTS = 5.0


class _TwoWayFit(NamedTuple):
    opening_level: float
    variance: float
    profile: Floats
    counts: Floats
    levels: Floats
    freedom: int


@dataclass(eq=False)
class Scales:
    """From a two-way fit of log volume by day and by bin. Zeros and gaps are left out of it.

    That fit waits until it is needed, since the forecasts of a saved fit do without it.
    """

    LEAST_VARIANCE: ClassVar[float] = 1e-4

    hours: TradingHours
    _source: Bins | _TwoWayFit  # the sample, until the fit to it takes its place
    centre: float  # mean log volume
    n_zeros: int
    zero_share: float
    flat_share: float  # of bins whose price did not change

    @classmethod
    def of(cls, bins: Bins, hours: TradingHours) -> Self:
        traded = bins.volume > 0
        if not traded.any():
            return cls.nominal(hours)
        n_zeros, seen = int((bins.volume == 0).sum()), bins.observed
        return cls(
            hours=hours,
            _source=bins,
            centre=np.log(bins.volume[traded]).mean(),
            n_zeros=n_zeros,
            zero_share=(n_zeros + 0.5) / (seen.sum() + 1),
            flat_share=float((bins.return_sign[seen] == 0).mean()),
        )

    @classmethod
    def under(cls, law: ErrorLaw, lot: float | None, bins: Bins, hours: TradingHours) -> Self:
        """As `of`, or what takes its place for a law of counts or of lots."""
        has_trades = (bins.volume > 0).any()
        if isinstance(law, CountLaw):
            return cls._of_counts(law, bins if has_trades else None, hours)
        if lot and not has_trades:
            return cls.nominal(hours, np.log(_NOMINAL_LOTS * lot))
        return cls.of(bins, hours)

    @classmethod
    def _of_counts(cls, law: CountLaw, bins: Bins | None, hours: TradingHours) -> Self:
        """A zero is a count like any other, so all are raised a little before their logs are taken.

        The `variance` is the law's unit of gains. Half of the zeros are taken to be extra ones.
        """
        if bins is None:
            nominal = cls.nominal(hours, np.log(_NOMINAL_COUNT))
            return nominal.with_variance(law.score_unit(2 * _NOMINAL_COUNT, noise=None))
        counts, plain = bins.volume[bins.observed], cls.of(bins, hours)
        raised = cls.of(replace(bins, volume=bins.volume + min(counts.mean(), 1) / 2), hours)
        # The mean in the bin of a typical trade, without what that trade itself adds.
        busy_mean = max((counts**2).sum() / counts.sum() - 1, counts.mean())
        scales = replace(raised, n_zeros=plain.n_zeros, zero_share=plain.zero_share / 2)
        return scales.with_variance(law.score_unit(busy_mean, noise=raised.variance))

    @classmethod
    def nominal(cls, hours: TradingHours, level: float = _NOMINAL_LEVEL) -> Self:
        """A liquid stock with a U-shaped day, for a grid that has no volume yet."""
        fit = _nominal_fit(hours, level)
        return cls(hours, fit, level, n_zeros=0, zero_share=0.001, flat_share=0.0)

    def __getstate__(self) -> dict[str, object]:
        """A copy for another process takes the fit along, which is far smaller than the sample."""
        return vars(self) | {"_source": self._fit}

    @property
    def opening_level(self) -> float:
        """Mean log volume over the first days."""
        return self._fit.opening_level

    @property
    def variance(self) -> float:
        """Of what the fit leaves."""
        return self._fit.variance

    @property
    def freedom(self) -> int:
        """The degrees of it behind `variance`."""
        return self._fit.freedom

    @property
    def profile(self) -> Floats:
        """The effect of each bin."""
        return self._fit.profile

    @property
    def counts(self) -> Floats:
        """How many days saw trades in each bin."""
        return self._fit.counts

    @property
    def levels(self) -> Floats:
        """Mean log volume less the profile, in each of a few equal spans."""
        return self._fit.levels

    @property
    def n_traded(self) -> int:
        return int(self.counts.sum()) if self.freedom else 0

    @property
    def _fit(self) -> _TwoWayFit:
        source = self._source
        if isinstance(source, Bins):
            source = self._source = _two_way_fit(source, self.hours)
        return source

    def with_variance(self, variance: float) -> Self:
        return replace(self, _source=self._fit._replace(variance=variance))

    def smooth(self, basis: Floats, skip: Flags | None = None) -> Floats:
        """Coefficients of the columns of `basis` that come closest to the profile."""
        repeats = len(basis) // len(self.profile)
        weights = np.tile(self.counts if skip is None else self.counts * ~skip, repeats)
        weighted = basis.T * weights
        ridge = np.eye(basis.shape[1])
        return np.linalg.solve(weighted @ basis + ridge, weighted @ np.tile(self.profile, repeats))

    def offset_scales(self, daily_basis: Floats, edges: Flags, on_the_half_hour: Flags) -> Floats:
        """A prior standard deviation for each bin's offset from the spline, by empirical Bayes.

        Ordinary bins share one, and bins on the hour and half hour another: the spread that noise
        does not explain. An opening or closing bin, or one that stands far out, gets its own.
        """
        missed = (self.profile - daily_basis @ self.smooth(daily_basis, edges)) * (self.counts > 0)
        noise = self.variance / np.maximum(self.counts, 1)
        outstanding = np.maximum(missed**2 - 12 * noise, 0)
        variances = 0.02**2 + outstanding + 0.4**2 * edges
        for group in (on_the_half_hour & ~edges, ~on_the_half_hour & ~edges):
            if group.any():
                variances[group] += max((missed**2 - noise - outstanding)[group].mean(), 0)
        return np.sqrt(variances)


def _two_way_fit(bins: Bins, hours: TradingHours) -> _TwoWayFit:
    traded = bins.volume > 0
    log_volume, position = np.log(bins.volume[traded]), bins.position[traded]
    day = np.unique(bins.day[traded], return_inverse=True)[1]
    counts = np.bincount(position, minlength=hours.bins_per_day).astype(float)
    profile = np.zeros(hours.bins_per_day)
    for _ in range(5):
        levels = np.bincount(day, log_volume - profile[position]) / np.bincount(day)
        profile = np.bincount(position, log_volume - levels[day], len(profile))
        profile /= np.maximum(counts, 1)
    squares = ((log_volume - levels[day] - profile[position]) ** 2).sum()
    freedom = max(len(day) - len(levels) - int(np.count_nonzero(counts)) + 1, 1)
    spans = np.array_split(log_volume - profile[position] + profile[position].mean(), N_SPANS)
    return _TwoWayFit(
        opening_level=levels[:3].mean(),
        variance=max(squares / freedom, Scales.LEAST_VARIANCE),
        profile=profile,
        counts=counts,
        levels=np.array([span.mean() if len(span) else levels.mean() for span in spans]),
        freedom=freedom,
    )


def _nominal_fit(hours: TradingHours, level: float) -> _TwoWayFit:
    time = np.linspace(-1, 1, hours.bins_per_day)
    return _TwoWayFit(
        opening_level=level,
        variance=0.25,
        profile=0.4 * np.cos(np.pi * time) if hours.around_the_clock else time**2 - 1 / 3,
        counts=np.full(len(time), 60.0),
        levels=np.full(N_SPANS, level),
        freedom=0,
    )

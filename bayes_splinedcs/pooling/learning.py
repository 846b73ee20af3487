"""The population that best explains its symbols' evidence, by empirical Bayes."""

from collections import Counter
from collections.abc import Sequence
from math import log

import numpy as np

from ..arrays import Floats
from ..data import Universe
from ..distributions.predictive import spread
from ..errors import InputError
from ..inference.estimate import MIN_DAYS
from ..spec.parameter import split_key
from .member import SymbolEvidence
from .population import Population, Row, thinness

# The hyperpriors, in units of the sd that each parameter's prior has with no population.
SLOPE_SD = 0.5
TYPICAL_SD = 0.3
SD_WEIGHT = 2.0  # the prior of a variance is scaled inverse chi-squared, with this freedom
# Symbols live through the same days, so n of them tell as much as n / (1 + (n - 1) CORRELATION).
CORRELATION = 0.1
# In a sample the offsets explain all that a bin's own memory would, so it seems to be worth little.
HELD, _HELD_UNIT = ("kappa_own", "decay_own", "edge_gain_own"), 0.1
# What learns from past days, and what few days show, errs in the same way for every symbol.
FIRM: tuple[str, ...] = (
    *(*HELD, "kappa_near", "decay_near", "reach"),
    *("kappa_mu", "kappa_dispersion_slow", "decay_dispersion_slow", "calendar"),
)
MOST_TEACHERS = 100  # more would barely move the population
_SWEEPS = 6


def teachers(universe: Universe) -> list[str]:
    """The symbols to learn from: those of the usual hours, evenly spread by their volume."""
    ready = {
        symbol: data
        for symbol, data in universe.items()
        if (data.bins.volume > 0).sum() >= MIN_DAYS * data.bins_per_day
    }
    if not ready:
        raise InputError(f"Too little data: a population needs {MIN_DAYS} days of some symbol.")
    days = {symbol: tuple(data.hours.labels) for symbol, data in ready.items()}
    usual = Counter(days.values()).most_common(1)[0][0]
    ranked = sorted((np.nanmean(ready[s].bins.volume), s) for s in ready if days[s] == usual)
    return sorted(ranked[i][1] for i in spread(min(MOST_TEACHERS, len(ranked)), len(ranked)))


class Hierarchy:
    """The symbols' evidence on one list of keys, and the hyperpriors."""

    def __init__(self, evidence: Sequence[SymbolEvidence]) -> None:
        self.evidence = evidence
        self.keys = list(dict.fromkeys(key for each in evidence for key in each.keys))
        index = {key: i for i, key in enumerate(self.keys)}
        self.places = [np.array([index[key] for key in each.keys]) for each in evidence]
        freedom = [each.scales.freedom for each in evidence]
        logs = [log(each.scales.variance) for each in evidence]
        self.log_variance = float(np.average(logs, weights=freedom))
        z = [thinness(each.scales, self.log_variance) for each in evidence]
        self.covariates = np.column_stack([np.ones(len(z)), z])

        tied = {name for each in evidence for name in each.tied}
        groups = [name if (name := split_key(key)[0]) in tied else key for key in self.keys]
        self.group = np.unique(groups, return_inverse=True)[1]  # the keys of one share their sd
        stated = np.full((2, len(evidence), len(self.keys)), np.nan)
        for i, (each, places) in enumerate(zip(evidence, self.places, strict=True)):
            stated[:, i, places] = each.stated
        unit, centre = np.nanmedian(stated[1], axis=0), np.nanmean(stated[0], axis=0)
        unit *= [_HELD_UNIT if split_key(key)[0] in HELD else 1 for key in self.keys]
        # Default priors already move with the variance, and the slopes start from that.
        slope = self.covariates[:, 1] @ np.nan_to_num(stated[0] - centre)
        self.centre = np.array([centre, slope / (np.square(z).sum() + 1e-3)])
        firm = [split_key(key)[0] in FIRM for key in self.keys]
        shared = 1 + (len(evidence) - 1) * np.where(firm, 1.0, CORRELATION)
        self.precision = shared / np.array([unit, SLOPE_SD * unit]) ** 2
        self.typical_sd = TYPICAL_SD * self.by_group(unit) / np.bincount(self.group)

    def by_group(self, values: Floats) -> Floats:
        return np.bincount(self.group, values)

    def given(self, sd: Floats) -> tuple[Floats, Floats, list[Floats]]:
        """The means and slopes, their precision, and each symbol's covariance, at these sds."""
        size = len(self.keys)
        precision, pull = np.diag(self.precision.ravel()), (self.precision * self.centre).ravel()
        covariances = []
        for each, places, x in zip(self.evidence, self.places, self.covariates, strict=True):
            prior = sd[self.group[places]] ** -2
            covariances.append(covariance := np.linalg.inv(each.precision + np.diag(prior)))
            passed = prior[:, None] * covariance
            both = np.concatenate([places, size + places])
            precision[np.ix_(both, both)] += np.kron(np.outer(x, x), passed @ each.precision)
            pull[both] += np.kron(x, passed @ each.pull)
        return np.linalg.solve(precision, pull).reshape(2, size), precision, covariances

    def solved(self) -> tuple[Floats, Floats]:
        """The means and slopes, and each group's sd by MacKay's fixed point."""
        sd = self.typical_sd
        for _ in range(_SWEEPS):
            lines, _, covariances = self.given(sd)
            squares, freedom = np.zeros((2, len(self.keys)))
            for i, (each, places) in enumerate(zip(self.evidence, self.places, strict=True)):
                mean = self.covariates[i] @ lines[:, places]
                squares[places] += (covariances[i] @ (each.pull - each.precision @ mean)) ** 2
                freedom[places] += 1 - np.diag(covariances[i]) / sd[self.group[places]] ** 2
            total = self.by_group(squares) + SD_WEIGHT * self.typical_sd**2
            sd = np.sqrt(total / (self.by_group(freedom) + SD_WEIGHT))
        return self.given(sd)[0], sd

    def population(self, lines: Floats, sd: Floats) -> Population:
        rows = np.vstack([lines, sd[self.group]]).T.tolist()
        return Population(
            rows={key: Row(*row) for key, row in zip(self.keys, rows, strict=True)},
            links={name: link for each in self.evidence for name, link in each.links.items()},
            bins=self.evidence[0].bins,
            log_variance=self.log_variance,
            log_volume=float(np.median([each.scales.centre for each in self.evidence])),
            n_symbols=len(self.evidence),
        )


def trusted(evidence: Sequence[SymbolEvidence]) -> Sequence[SymbolEvidence]:
    """A curve that was not taken at a mode can be of any size, and would rule all the others."""
    return [each for each in evidence if each.at_a_mode] or evidence


def learn(evidence: Sequence[SymbolEvidence]) -> Population:
    hierarchy = Hierarchy(evidence)
    return hierarchy.population(*hierarchy.solved())

"""The AR components, eta' = sum of phi_i eta_(-i) + kappa_eta u, and two things that alter them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from ...arrays import Named, Tensor
from ..defaults import gain, log_normal, logit_normal, normal
from ..laws import SIGNED_UNIT
from ..parameter import Parameter
from .component import Component, Now, Scores, Setting, at_edges


@dataclass(frozen=True)
class Autoregression(Component):
    j: int
    order: int
    asymmetry: bool
    linear = True

    @classmethod
    def of(cls, on: Setting) -> Iterator[Self]:
        for j, component in enumerate(on.spec.ar, start=1):
            yield cls(j, component.order, component.asymmetry)

    @property
    def label(self) -> str:
        return f"ar_{self.j}"

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(f"eta_{self.j}_{lag}" for lag in range(self.order))

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        """Each lag-one autocorrelation is a fraction of the one before, which orders them."""
        j, spec, variance = self.j, on.spec, on.scales.variance
        alone = len(spec.ar) == 1
        slowest = j == 1 and not alone
        if f"phi_{j}" not in spec.fixed:
            chained = j > 1 and f"phi_{j - 1}" not in spec.fixed and f"rho_{j}" not in spec.fixed
            typical = (0.96, 0.8) if slowest else (0.85, 1.2) if alone else (0.6, 0.6)
            yield logit_normal(f"rho_ratio_{j}" if chained else f"rho_{j}", *typical)
            if self.order > 1:
                lags = [str(lag) for lag in range(2, self.order + 1)]
                details = {"domain": SIGNED_UNIT, "dim": f"later_lag_{j}", "labels": lags}
                yield normal(f"pacf_{j}", 0.2, 0.2 if slowest else 0.0, **details)
        yield gain(spec, log_normal(f"kappa_eta_{j}", (0.12 if slowest else 0.18) * variance, 0.5))
        if self.asymmetry:
            yield normal(f"kappa_asym_{j}", 0.02 * variance)

    def derived(self, on: Setting, v: Named, xp: Any) -> Named:
        """By Durbin and Levinson, phi is stationary if each partial autocorrelation is below 1."""
        j, found = self.j, {}
        if f"phi_{j}" in v:
            return {}
        if f"rho_ratio_{j}" in v:
            found[f"rho_{j}"] = v[f"rho_{j - 1}"] * v[f"rho_ratio_{j}"]
        phi = [{**v, **found}[f"rho_{j}"]]
        for i in range(self.order - 1):
            partial = v[f"pacf_{j}"][..., i, None]
            phi = [*(a - partial * b for a, b in zip(phi, reversed(phi), strict=True)), partial]
        return found | {f"phi_{j}": xp.concatenate(phi, axis=-1)}

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        j = self.j
        phi = {f"phi_{j}_{lag}": v[f"phi_{j}"][..., lag, None] for lag in range(self.order)}
        gains = {name: v[name] for name in (f"kappa_eta_{j}", f"kappa_asym_{j}") if name in v}
        return phi | gains | {f"load_{j}": 1.0}

    def log_scale(self, now: Now) -> Tensor:
        return now[f"load_{self.j}"] * now[f"eta_{self.j}_0"]

    def update(self, now: Now, score: Scores) -> Named:
        j, lags = self.j, [now[name] for name in self.states]
        eta = sum(now[f"phi_{j}_{i}"] * lag for i, lag in enumerate(lags))
        eta += now[f"kappa_eta_{j}"] * score.u
        if self.asymmetry:
            eta += now[f"kappa_asym_{j}"] * score.signed
        return dict(zip(self.states, [eta, *lags[:-1]], strict=True))


class EdgeGains(Component):
    """The morning says more about the day than other hours do, and the close follows it less."""

    switch = "edge_gains"

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        for j in range(1, len(on.spec.ar) + 1):
            yield at_edges(f"edge_gain_{j}", 0.4, (0.3, 0.4, -0.3, -0.2) if j == 1 else 0.0)
            yield at_edges(f"edge_load_{j}", 0.2, (0.0, 0.0, -0.25, -0.2) if j == 1 else 0.0)

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        return {
            f"{name}_{j}": c[f"{name}_{j}"] * xp.exp(v[f"{edge}_{j}"] @ on.edges)
            for j in range(1, len(on.spec.ar) + 1)
            for name, edge in (("kappa_eta", "edge_gain"), ("load", "edge_load"))
        }


@dataclass(frozen=True)
class OvernightDecay(Component):
    """Only a part of the last AR component survives the night."""

    lags: tuple[str, ...]

    @classmethod
    def of(cls, on: Setting) -> Iterator[Self]:
        if on.spec.overnight_decay:
            *_, last = Autoregression.of(on)
            yield cls(last.states)

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        yield logit_normal("overnight", 0.5, 1.0)

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        return {"overnight": v["overnight"]}

    def enter(self, now: Now) -> Named:
        kept = now.xp.where(now.first > 0, now.overnight, 1.0)
        return {lag: kept * now[lag] for lag in self.lags}

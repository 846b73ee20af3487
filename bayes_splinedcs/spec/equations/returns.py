"""A spline-DCS model of returns, alone or joined to that of volume.

    r = mean + error exp(h)        h = omega + spline + offset + slow + fast + elasticity * e + ...

Each of slow and fast moves with the return's score. When the model is joint, e is the surprise in
the same bin's log volume, volume's score moves them too, and the return's score moves lambda.
Other components may add to h and to the mean.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import exp
from typing import Any, NamedTuple, Self

import numpy as np

from ...arrays import Floats, Named, Tensor
from ...data import Bins
from ...distributions.student import RETURN_LAWS, SkewedT, StudentT
from ..defaults import log_normal, logit_normal, normal
from ..parameter import Parameter
from ..return_scales import IMPOSSIBLE_MOVE, NO_MOVE, is_priced, price_changes
from .component import Component, Now, Scores, Setting, through_the_day
from .prices import price_inputs

SPEEDS = ("slow", "fast")


class _Close(NamedTuple):
    """What a bin's price says. The flags are 1 or 0."""

    is_fresh: Tensor  # there is a price, and it is not taken for an old one
    is_return: Tensor  # and its change from the last is a return
    change: Tensor
    repeats: Tensor = 0.0  # how often in a row the price has now stayed the same


@dataclass(frozen=True)
class Returns(Component):
    """A return runs from one close to the next, so a day's first holds the night's."""

    joint: bool
    law: StudentT
    spans_gaps: bool  # a return then has the variance and the mean of all the bins that it covers

    label = "returns"

    @classmethod
    def of(cls, on: Setting) -> Iterator[Self]:
        if on.spec.returns:
            yield cls(
                joint=on.spec.returns == "joint",
                law=RETURN_LAWS[on.spec.return_errors],
                spans_gaps=on.spec.price_gaps == "spanned",
            )

    @property
    def inputs(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("priced", "log_close", "may_move") if self.spans_gaps else ("priced", "log_close")

    @property
    def states(self) -> tuple[str, ...]:
        names = ["return_slow", "return_fast", "return_close", "return_begun"]
        if self.joint:
            names.append("return_news")
        if self.spans_gaps:
            names += ["return_gap_square", "return_gap_mean"]  # the sums since the last price
            names.append("return_repeats")  # of the last price, in a row
        return tuple(names)

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        n_bins = on.hours.bins_per_day
        yield normal("return_omega", 1.0, on.return_scales.centre, unit=0.3)
        if on.spec.spline:
            yield through_the_day("return_gamma", 0.5, on.daily)
            yield _offsets(on)
        yield log_normal("return_excess_freedom", 6.0, 1.0)
        if isinstance(self.law, SkewedT):
            yield normal("return_skew", 0.25)
        yield logit_normal("return_phi_slow", exp(-0.08 / n_bins), 1.2)
        yield log_normal("return_kappa_slow", 0.012, 1.0)
        yield logit_normal("return_phi_fast", exp(-5 / n_bins), 1.2)
        yield log_normal("return_kappa_fast", 0.03, 1.0)
        if self.joint:
            variance = on.scales.variance
            yield log_normal("return_elasticity", 0.45, 0.6)
            yield normal("return_volume_slow", 0.03 * variance, 0.01 * variance)
            yield normal("return_volume_fast", 0.1 * variance, 0.08 * variance)
            yield normal("return_kappa_news", 0.02, 0.01)
            yield logit_normal("return_phi_news", 0.7, 0.8)

    def derived(self, on: Setting, v: Named, xp: Any) -> Named:
        """Above two degrees of freedom, a return has a variance."""
        return {"return_freedom": 2 + v["return_excess_freedom"]}

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        names = [f"return_{kind}_{speed}" for kind in ("phi", "kappa") for speed in SPEEDS]
        if self.joint:
            names += [f"return_{name}" for name in ("elasticity", "volume_slow", "volume_fast")]
            names += ["return_kappa_news", "return_phi_news"]
        usual = v["return_omega"]
        if on.spec.spline:
            spline = v["return_gamma"] @ on.daily.matrix[on.position].T
            usual = usual + spline + v["return_offset"][..., on.position]
        # Prices are rounded to a tick. Without this, exact zeros would pull the scale to zero.
        scales = on.return_scales
        rounding = 0.0 if self.spans_gaps and scales.is_stale else scales.tick**2 / 12
        return {
            **{name: v[name] for name in names},
            "return_usual": usual,
            **self.law.coefficients(v, xp),
            "return_rounding": rounding,
            "return_longest_repeat": float(scales.longest_repeat),
        }

    def series(self, on: Setting, bins: Bins) -> Mapping[str, Floats]:
        # A joint model forecasts which bins have no trades, and gives those no return at all.
        stands_still = bins.idle | (self.joint & (bins.volume == 0))
        flags = {"priced": is_priced(bins), "may_move": ~stands_still}
        return price_inputs(bins) | {name: flag.astype(float) for name, flag in flags.items()}

    def log_scale(self, now: Now) -> Tensor:
        return now.return_news if self.joint else 0.0

    def log_volatility(self, now: Now) -> Tensor:
        """As the bin begins, so it lacks the part that the bin's own volume adds."""
        return now.return_usual + now.return_slow + now.return_fast

    def weigh(self, now: Now, surprise: Tensor, score: Scores) -> tuple[Tensor, Scores]:
        xp, close = now.xp, self._close(now)
        own_h = now.log_volatility + (now.return_elasticity * surprise if self.joint else 0.0)
        h, mean = own_h, now.mean_return
        if self.spans_gaps:
            h = xp.log(xp.exp(2 * own_h) + now.return_gap_square) / 2
            mean = mean + now.return_gap_mean
        is_seen = close.is_return > 0
        precision = xp.exp(-h)
        move = close.change
        error = xp.where(is_seen, move - mean, 0.0) * precision
        blur = now.return_rounding * precision**2

        is_scored = is_seen
        if "shock" in now:  # a simulation draws the error wherever it has no price
            has_price = now.priced > 0
            error = xp.where(has_price, error, now.shock)
            blur = xp.where(has_price, blur, 0.0)
            move = xp.where(has_price, move, now.mean_return + now.shock * xp.exp(own_h))
            is_scored = is_seen | (now.priced < 1)

        log_density, u = self.law.measure(now, error, blur)
        # The sign is the return's own, so that the likelihood is smooth in the mean.
        fall = xp.where(move < 0, 1.0, xp.where(move > 0, -1.0, 0.0))
        return xp.where(is_seen, log_density - h, 0.0), score._replace(
            volatility=xp.where(is_scored, u, 0.0),
            leverage=xp.where(is_scored, fall * (u + 1), 0.0),
        )

    def update(self, now: Now, score: Scores) -> Named:
        priced, where = now.priced > 0, now.xp.where
        after = {
            "return_close": where(priced, now.log_close, now.return_close),
            "return_begun": where(priced, 1.0, now.return_begun),
        }
        for speed in SPEEDS:
            name = f"return_{speed}"
            after[name] = now[f"return_phi_{speed}"] * now[name]
            after[name] += now[f"return_kappa_{speed}"] * score.volatility
            if self.joint:
                after[name] += now[f"return_volume_{speed}"] * score.u
        if self.joint:
            news = now.return_kappa_news * score.volatility
            after["return_news"] = now.return_phi_news * now.return_news + news
        if self.spans_gaps:
            close = self._close(now)
            after["return_repeats"] = close.repeats
            gains = {
                "return_gap_square": now.xp.exp(2 * now.log_volatility),
                "return_gap_mean": now.mean_return,
            }
            for name, gain in gains.items():
                after[name] = where(close.is_fresh > 0, 0.0, now[name] + now.may_move * gain)
        return after

    def _close(self, now: Now) -> _Close:
        where = now.xp.where
        has_both = now.priced * now.return_begun
        change = where(has_both > 0, now.log_close - now.return_close, 0.0)
        if not self.spans_gaps:
            return _Close(is_fresh=now.priced, is_return=has_both, change=change)
        repeats = where(abs(change) > NO_MOVE, 0.0, now.return_repeats + has_both)
        is_fresh = where(repeats > now.return_longest_repeat, 0.0, now.priced)
        is_return = where(abs(change) < IMPOSSIBLE_MOVE, is_fresh * has_both, 0.0)
        return _Close(is_fresh=is_fresh, is_return=is_return, change=change, repeats=repeats)

    def returns_of(self, on: Setting, bins: Bins, state: Mapping[str, float]) -> Floats:
        """Those that the step counts, going on from `state`. A bin with none has NaN."""
        last_close = state["return_close"] if state["return_begun"] else np.nan
        priced, changes = price_changes(bins, last_close)
        if self.spans_gaps:
            is_stale = on.return_scales.are_stale(changes, state["return_repeats"])
            changes[is_stale | (np.abs(changes) >= IMPOSSIBLE_MOVE)] = np.nan
        returns = np.full(len(bins), np.nan)
        returns[priced] = changes
        return returns


def _offsets(on: Setting) -> Parameter:
    """They are shrunk hard, except at an open or a close."""
    hours = on.hours
    is_edge = np.isin(hours.starts, hours.sessions) | np.isin(hours.ends, hours.sessions)
    holds_night = (np.arange(hours.bins_per_day) == 0) & (not hours.around_the_clock)
    return normal(
        "return_offset",
        sigma=tuple(np.where(is_edge, 0.5, 0.06)),
        mu=tuple(np.where(holds_night, 0.8, 0.0)),
        dim="bin",
        labels=hours.labels,
        shrinkage=True,
    )

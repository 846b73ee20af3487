"""An order that a backtest trades on each day, by the slices that `next_slice` would give."""

from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data import Bins, VolumeData
from ..errors import InputError
from ..execution.finish_chance import chance_of_finishing
from ..execution.horizon import Horizon, Window
from ..execution.lots import exact
from ..execution.norms import Norms
from ..execution.order import Order
from ..execution.plan import Plan, Standing
from ..execution.volatility import EarlierDays
from ..forecasting.past_states import along
from ..forecasting.predictor import Predictor, Rule
from .losses import carried, impact, tracking_error

type Steering = tuple[Rule | None, float | None]  # the rule and its patience


class DailyOrder(NamedTuple):
    shares: float | None = None
    size: float | None = None  # in place of shares, a fraction of the usual daily volume
    lot: float = 1
    max_participation: float | None = None
    min_slice: float = 0
    max_close: float | None = None

    def terms(self, usual: float, rule: Rule | None, patience: float | None) -> Order:
        """On a day whose `usual` volume is known. A size is rounded to whole lots."""
        shares, size, lot, cap, least, close = self
        if (shares is None) == (size is None):
            raise InputError("A backtest's order needs either shares or size.")
        if size is not None:
            if not (0 < size <= 10 and lot > 0):
                raise InputError(
                    f"size is a fraction such as 0.06, and lot is positive, not {size}."
                )
            shares = exact(max(round(size * usual / lot), 1) * lot)
        return Order(shares, lot, 0, cap, rule, patience, Window(), least, close, at_cap=True)

    def traded(
        self,
        predictor: Predictor,
        known: VolumeData,
        bins: Bins,
        steering: Steering,
        n_paths: int | None,
        seed: int,
    ) -> tuple[Floats, pd.DataFrame]:
        """The slice of each of `bins`, which are whole days of `known`, and a row for each day."""
        befores, slices, rows = along(predictor, bins), [], []
        for day in bins.by_day():
            own, n_before = list(islice(befores, len(day))), known.bins.day.searchsorted(day.day[0])
            sent, row = np.zeros(len(day)), dict[str, float]()
            if n_before:
                sent, row = self._one_day(
                    own, known.head(int(n_before)), day, steering, n_paths, seed
                )
            slices.append(sent)
            rows.append({f"order_{name}": value for name, value in row.items()})
        return np.concatenate(slices), pd.DataFrame(rows)

    def _one_day(
        self,
        befores: list[Predictor],
        eve: VolumeData,
        day: Bins,
        steering: Steering,
        n_paths: int | None,
        seed: int,
    ) -> tuple[Floats, dict[str, float]]:
        norms = Norms.before(int(day.day[0].astype(np.int64)), eve, len(eve), len(eve))
        volatility, ahead = EarlierDays(eve, befores[0]).volatility, day.unobserved()
        order = self.terms(float(np.nansum(norms.mean)), *steering)
        shares, sent, chance = order.shares or 0, np.zeros(len(day)), np.nan
        for t in np.flatnonzero(~day.idle).tolist():
            if not (order := order.after(exact(sent.sum()))).left:
                break
            standing = Standing(eve, befores[t], volatility, norms)
            plan = Plan(standing, order, n_paths, seed, Horizon.to_the_close(day[:t], ahead[t:]))
            if np.isnan(chance) and plan.paths is not None:
                chance = chance_of_finishing(plan, replanned=True)
            sent[t] = plan.planned[0]
        row = {"shares": shares, "filled": exact(sent.sum()) / shares, "p_finish": chance}
        row |= {"tracking": np.nan, "impact": np.nan}
        seen = day.observed & ~day.idle
        if sent[seen].any() and day.volume[seen].any():
            row["tracking"] = tracking_error(day.volume[seen], sent[seen], carried(day.price)[seen])
            row["impact"] = impact(day.volume[seen], sent[seen])
        return sent, row

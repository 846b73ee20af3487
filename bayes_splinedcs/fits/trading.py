"""What any fit does with an order. Each method is a thin call into `execution`."""

import warnings
from abc import ABC, abstractmethod
from datetime import timedelta
from typing import Any, Unpack

import pandas as pd

from ..data import Bins, VolumeData
from ..errors import PACKAGE, ConvergenceWarning, DataWarning
from ..execution.horizon import Horizon, Window
from ..execution.norms import Norms
from ..execution.order import Order, Terms
from ..execution.outlook import Outlook, outlook_of
from ..execution.pacing import Pace, Slice, next_interval, shares_due
from ..execution.plan import Plan
from ..execution.volatility import Volatility
from ..forecasting.forecast import marked, table_of
from ..forecasting.predictor import Predictor, Rule


class Trading(ABC):
    """The methods for orders, on anything that is `Tradable`."""

    data: VolumeData
    problems: tuple[str, ...]

    @property
    @abstractmethod
    def forecaster(self) -> Predictor: ...
    @property
    @abstractmethod
    def volatility(self) -> Volatility: ...
    @property
    @abstractmethod
    def norms(self) -> Norms: ...
    @abstractmethod
    def cautions(self, future: Bins) -> tuple[str, ...]: ...

    def vwap_weights(
        self,
        rule: Rule | None = None,
        *,
        interval: float | None = 0.9,
        start: str | None = None,
        end: str | None = None,
        days: int = 1,
        patience: float | None = None,
        paths: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Say what part of an order to trade in each bin, so as to follow VWAP.

        The weights cover the rest of today, or the next day after the close.

        Parameters
        ----------
        rule
            "share" follows each bin's expected share of the day, and "ratio" the ratio of expected
            volumes. "tracking" seeks the least distance from VWAP. The default is "share", or
            "ratio" for a model with no density.
        interval
            The probability that the band for the market's own shares covers. With None, the ratio
            rule simulates nothing.
        start, end
            Clock times, such as "10:00", that narrow the window on each day.
        days
            How many trading days the order spans.
        patience
            The weight that the tracking rule gives to market impact.
        paths
            How many paths of volume to simulate.
        seed
            The same seed gives the same paths.

        Returns
        -------
        pandas.DataFrame
            A row for each bin, with its `weight`, the `cumulative` weight, and their bands.

        Examples
        --------
        >>> fit = sd.load_model().fit(sd.example(), "map", progress=False)
        >>> print(fit.vwap_weights()["weight"].sum().round(6))
        1.0
        """
        order = Order(rule=rule, patience=patience, window=Window(start, end, days))
        plan = Plan(self, order, paths, seed)
        return self._table(plan, plan.weight_columns(interval))

    def schedule(
        self,
        shares: float | None = None,
        *,
        lot: float = 1,
        traded: float = 0,
        max_participation: float | None = None,
        rule: Rule | None = None,
        patience: float | None = None,
        interval: float = 0.9,
        start: str | None = None,
        end: str | None = None,
        days: int = 1,
        since: str | None = None,
        expires: str | None = None,
        min_slice: float = 0,
        max_close: float | None = None,
        at_cap: bool = False,
        paths: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Plan an order, bin by bin.

        Parameters
        ----------
        shares
            The size of the whole order. Without it, the table has weights and no slices.
        lot
            The step of the slices.
        traded
            How many of the shares are already done.
        max_participation
            A cap on each slice, as a fraction of its bin's median volume.
        rule
            One of those of `vwap_weights`, or "pov", which trades at the cap until it is done.
        patience, interval, start, end, days, paths, seed
            As in `vwap_weights`.
        since
            The date on which the order began, if that was before today.
        expires
            The last date on which the order may trade.
        min_slice
            The smallest slice.
        max_close
            The largest part of the order that a day's last bin may take.
        at_cap
            What to do with an order that does not fit its cap. By default that is an error. If
            true, it trades as much as fits, and ``attrs["left_over"]`` holds the rest.

        Returns
        -------
        pandas.DataFrame
            The columns of `vwap_weights`, quantiles of volume, and each slice's `shares`. `start`
            and `end` give the time that a row really covers. Under a cap, `p_exceed` is the
            probability that the slice is a larger fraction of the actual volume.

        Examples
        --------
        >>> fit = sd.load_model().fit(sd.example(), "map", progress=False)
        >>> print(fit.schedule(50_000, lot=100)["shares"].sum())
        50000
        """
        window, limits = Window(start, end, days, since, expires), (min_slice, max_close, at_cap)
        order = Order(shares, lot, traded, max_participation, rule, patience, window, *limits)
        plan = Plan(self, order, paths, seed)
        table = self._table(plan, plan.columns(interval) | plan.horizon.times())
        if left_over := plan.left_over:
            table.attrs["left_over"] = left_over
        return table

    def next_slice(
        self,
        shares: float,
        *,
        traded: float = 0,
        bar: str | timedelta | None = None,
        lot: float = 1,
        max_participation: float | None = None,
        rule: Rule | None = None,
        patience: float | None = None,
        start: str | None = None,
        end: str | None = None,
        days: int = 1,
        since: str | None = None,
        expires: str | None = None,
        min_slice: float = 0,
        max_close: float | None = None,
        at_cap: bool = True,
        paths: int | None = None,
        seed: int = 0,
    ) -> Slice:
        """Say what to trade of an order from now until the next bar arrives.

        Parameters
        ----------
        shares, traded, lot, max_participation, rule, patience, start, end, days
            As in `schedule`.
        since, expires, min_slice, max_close, paths, seed
            As in `schedule`.
        bar
            The width of the live feed's bars. By default it is that of the fitted ones. However
            fine the bars, each bin gets the same sum.
        at_cap
            If true, an order that does not fit trades at its cap, with a warning. If false, it is
            an error.

        Returns
        -------
        Slice
            The `shares` to trade evenly from `start` to `end`.
        """
        window, limits = Window(start, end, days, since, expires), (min_slice, max_close, at_cap)
        order = Order(shares, lot, traded, max_participation, rule, patience, window, *limits)
        wait = next_interval(self.data, bar)
        if not order.left:
            return Slice(0, wait.start, wait.end)
        Horizon.of(self.data, order.window)  # refuses a window that is over
        horizon = Horizon.of(self.data, order.window, whole_bins=True)
        plan = Plan(self, order, paths, seed, horizon)
        self._warn(plan.cautions())
        return Slice(shares_due(plan, Pace.of(self.data, horizon, wait)), *wait.within(horizon))

    def outlook(
        self,
        shares: float,
        *,
        paid: float | None = None,
        replanned: bool = True,
        interval: float = 0.9,
        paths: int | None = None,
        seed: int = 0,
        **terms: Unpack[Terms],
    ) -> Outlook:
        """Predict an order's distance from VWAP, its participation, and whether it will finish.

        Parameters
        ----------
        shares
            The size of the whole order.
        paid
            The average price of the shares that are already `traded`.
        replanned
            Whether the order will be planned again after each bin. If not, it keeps to the schedule
            made now.
        interval
            The probability that each interval covers.
        paths, seed, **terms
            As in `schedule`.

        Returns
        -------
        Outlook
            Its `tracking_error` in basis points, `participation`, `p_finish` and more.
        """
        plan = Plan(self, Order.of(shares=shares, **terms), paths, seed)
        found = outlook_of(plan, interval, paid, replanned)
        self._warn(found.cautions)
        return found

    def warn_unless_converged(self) -> None:
        if self.problems:
            message = "This comes from a fit that did not converge. " + " ".join(self.problems)
            warnings.warn(message, ConvergenceWarning, skip_file_prefixes=(PACKAGE,))

    def _table(self, plan: Plan, columns: dict[str, Any]) -> pd.DataFrame:
        cautions = self._warn(plan.cautions())
        return marked(table_of(columns, plan.horizon.index), self.problems, cautions)

    def _warn(self, cautions: tuple[str, ...]) -> tuple[str, ...]:
        """Warn of these, and if the fit did not converge."""
        self.warn_unless_converged()
        for caution in cautions:
            warnings.warn(caution, DataWarning, skip_file_prefixes=(PACKAGE,))
        return cautions


def marked_schedule(fit: Trading, **options: Any) -> pd.DataFrame:
    """`fit.schedule`, with any reason to doubt it in a column, since a file loses `attrs`."""
    schedule = fit.schedule(**options)
    if fit.problems:
        schedule["warning"] = "The fit did not converge. " + " ".join(fit.problems)
    if cautions := schedule.attrs["cautions"]:
        schedule["caution"] = " ".join(cautions)
    return schedule

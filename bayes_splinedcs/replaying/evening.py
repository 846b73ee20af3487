"""The days to replay, and the fits as they stood on the evening before the first of them."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..catalog import load_fit, load_model
from ..data import Universe, VolumeData
from ..data.clock import date_text
from ..data.reading import require_shares
from ..data.universe_reading import read_any
from ..errors import InputError
from ..fits.fitted import Fitted, Model
from ..universe.fits import UniverseFit
from .book import OrderSheet, day_number
from .market import days_of

_USUAL_DAYS = 10  # that are replayed if nothing says which


class Period(NamedTuple):
    """The first and the last day to replay, in days since 1970."""

    first: int
    last: int


class AllBars(NamedTuple):
    """Every symbol's bars, with those of the days to replay."""

    universe: Universe
    given: UniverseFit | None  # the user's fits, as they came
    updated: UniverseFit | None  # the same after all the bars

    @classmethod
    def read(cls, bars: Any, fit: Any, reading: dict[str, Any]) -> "AllBars":
        """With a fit, the bars are read as its own were, and only its symbols are kept."""
        if fit is None:
            data = read_any(bars, **reading)
            if isinstance(data, VolumeData):
                data = Universe({data.name or "volume": data})
            require_shares(data.values())
            return cls(universe=data, given=None, updated=None)

        if isinstance(fit, str | Path):
            fit = load_fit(fit)
        given = _as_universe(fit)
        updated = _as_universe(fit.update(bars, **reading))
        # A symbol that the update has fitted anew has seen the days to replay.
        updated = updated.drop(*(symbol for symbol in updated.data if symbol not in given))
        usable = {symbol: updated[symbol].data for symbol in given if symbol not in updated.failed}
        require_shares(usable.values())
        return cls(universe=Universe(usable, updated.failed), given=given, updated=updated)

    def period(self, sheet: OrderSheet, first: Any, last: Any) -> Period:
        """By default it is that of the dated orders, or all after the fit, or the last ten days."""
        days = _whole_days(self.universe)
        if last is not None:
            days = days[days <= day_number("last", last)]
        dates = [row.day for row in sheet.rows if row.day is not None]
        if first is not None:
            days = days[days >= day_number("first", first)]
        elif dates:
            days = days[days >= min(dates)]
        elif self.given is not None:
            days = days[days > _last_day_seen(self.given)]
        else:
            days = days[-_USUAL_DAYS:]
        if not len(days):
            known = self.universe.days
            raise InputError(
                f"There is no whole day to replay. The bars run from {known[0]:%F} to "
                f"{known[-1]:%F}. Check first, last, the orders' dates and where any fit ends."
            )
        period = Period(first=int(days[0]), last=int(days[-1]))
        self._require_unseen(period)
        return period

    def _require_unseen(self, period: Period) -> None:
        first = date_text(period.first)
        if self.given is not None and (seen := _last_day_seen(self.given)) >= period.first:
            raise InputError(
                f"The fit has seen the bars of {date_text(seen)}, so it cannot replay from "
                f"{first}. Replay later days, or give a fit that ends sooner."
            )
        for symbol, data in self.universe.items():
            if (split := max(data.splits, default=period.first)) > period.first:
                raise InputError(
                    f"The bars of {symbol} are in the shares of after its split of "
                    f"{date_text(split)}. Replay from that day, or cut the file before it."
                )

    def evening_fits(
        self, period: Period, symbols: Collection[str], model: Any, **fitting: Any
    ) -> UniverseFit:
        """The fits that the orders in these symbols need, which know nothing of the period."""
        history = _before(self.universe, period.first)
        if not history.keys() & set(symbols):
            raise InputError(f"The orders' symbols have no day before {date_text(period.first)}.")
        fits = self.updated
        if fits is None:
            model = model if isinstance(model, Model) else load_model(model)
            if not model.needs_universe:
                history = {symbol: history[symbol] for symbol in history if symbol in symbols}
            fits = model.fit(Universe(history), **fitting)
        fits = fits.with_fits(
            {
                symbol: fit.moved_to(_with_plain_feed(history[symbol]), len(fit.sample))
                for symbol, fit in fits.items()
                if symbol in history
            }
        )
        # A symbol with no order is fed to the desk only if its bars tell on the others.
        symbols_interact = fits.shared.informed(history) is not fits.shared
        kept = history.keys() if symbols_interact else history.keys() & set(symbols)
        return fits.drop(*(symbol for symbol in fits if symbol not in kept))


def _as_universe(fit: UniverseFit | Fitted) -> UniverseFit:
    return fit if isinstance(fit, UniverseFit) else UniverseFit.of([fit])


def _last_day_seen(fits: UniverseFit) -> int:
    """A bar of a bin that is not yet complete counts too."""
    return max(
        int(fit.data.future(1).day.view(np.int64)[0])
        if any(fit.data.under_way())
        else int(days_of(fit.data)[-1])
        for fit in fits.values()
    )


def _whole_days(universe: Universe) -> np.ndarray:
    """The days whose close some symbol has reached."""
    by_symbol = [data.bins.day[data.bins.last].view(np.int64) for data in universe.values()]
    return np.unique(np.concatenate(by_symbol))


def _before(universe: Universe, day: int) -> dict[str, VolumeData]:
    n_days = {symbol: int(days_of(data).searchsorted(day)) for symbol, data in universe.items()}
    return {symbol: universe[symbol].select_days(0, n) for symbol, n in n_days.items() if n}


def _with_plain_feed(data: VolumeData) -> VolumeData:
    """The same data, expecting the bars that a replay sends, however the file wrote its own.

    Those are stamped at their start, with the calendar's date, and each has its own volume.
    """
    feed = replace(
        data.state.feed,
        bar=data.bar_seconds,
        kind="bars",
        label="start",
        cumulative=False,
        latest=None,
        night_dates="calendar",
    )
    return replace(data, state=data.state._replace(feed=feed))

"""The parts from which a model is described."""

from typing import Literal

from pydantic import Field, PositiveFloat, field_validator

from ..completion import offers
from ..data.calendar.hours import TradingHours, clock_seconds
from .base import Description


@offers("replace")
class AR(Description):
    """A stationary autoregressive component that the score drives.

    Parameters
    ----------
    order
        The number of lags.
    asymmetry
        Whether it also responds to the sign of the last return.
    """

    order: int = Field(default=1, ge=1, le=30)
    asymmetry: bool = False


@offers("replace")
class Spline(Description):
    """The cubic spline that gives the day, or the week, its shape. It sums to zero.

    Parameters
    ----------
    dynamic
        Whether the score moves the heights of its knots, with the gains kappa*.
    knots
        Clock times, such as "11:00". By default they follow the papers' rule of thumb.
    period
        "day", "week" or "restricted-week". The last has one shape for Monday, one for midweek and
        one for Friday.
    periodic
        Whether the end of a period joins the start of the next. By default it does where trading
        never stops.
    jump_at_breaks
        Whether the spline may jump at a lunch break.
    """

    dynamic: bool = False
    knots: tuple[str, ...] | None = None
    period: Literal["day", "week", "restricted-week"] = "day"
    periodic: bool | None = None
    jump_at_breaks: bool = True

    @field_validator("knots")
    @classmethod
    def _knots_are_clock_times(cls, knots: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for knot in knots or ():
            clock_seconds(knot)
        return knots


class Market(Description):
    """The grid on which a model is simulated."""

    hours: str = "09:30-16:00"
    freq: str = "10min"
    calendar: str | None = None
    start: str = "2024-01-02"
    days: int = Field(default=60, ge=1)
    events_per_day: dict[str, PositiveFloat] = Field(default_factory=dict)  # by category

    def trading_hours(self) -> TradingHours:
        return TradingHours.parse(self.hours, self.freq, calendar=self.calendar)

"""The parts from which a model is described."""

from typing import Literal

from pydantic import Field, PositiveFloat, field_validator

from ..data.calendar.hours import TradingHours, clock_seconds
from .base import Description


class AR(Description):
    """A stationary autoregressive component driven by the score.

    With `asymmetry`, it also responds to the sign of the last return.
    """

    order: int = Field(default=1, ge=1, le=30)
    asymmetry: bool = False


class Spline(Description):
    """The zero-sum cubic spline that gives the day, or the week, its shape.

    `knots` are clock times; left out, they follow the papers' rule of thumb. `periodic` joins
    the end of a period to the next one's start, and is the default where trading never stops.
    A "restricted-week" has one shape for Monday, one for midweek and one for Friday.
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

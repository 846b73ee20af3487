"""Whether a date has its day or its month first."""

from ....errors import InputError
from ...files.stamps import _NUMERIC_DATE, INVALID, _day


class UnclearOrder(InputError):
    """The dates could have their day or their month first."""

    @property
    def problem(self) -> str:
        """The message, for a table that takes no option to settle it."""
        return str(self).partition(" Set dayfirst")[0]


def days_in(text: str) -> set[int]:
    """The days that a date written in numbers alone, such as 01/02/2024, could be."""
    if not (match := _NUMERIC_DATE.match(f"{text.strip()} ".partition(" ")[0])):
        return set()
    orders = [True] if match[2] == "." else [True, False]
    return {_day(match.string, dayfirst) for dayfirst in orders} - {INVALID}

"""A book's symbols as they stand at one time: each one's fit, or why it cannot be planned."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import NamedTuple

from ..data.arguments import Moment
from ..data.tickers import Directory
from ..errors import InputError
from . import staleness

_MOST_HINTS = 100  # looking for a likeness is slow, and a book of strangers needs no more hints


class CurrentFit(NamedTuple):
    fit: staleness.Movable
    cautions: tuple[str, ...]


class BookMarket:
    """Without `now`, the time is the latest that the symbols' bars have reached."""

    def __init__(
        self,
        fits: Mapping[str, staleness.Movable],
        failed: Mapping[str, str],
        known: Directory,
        halted: Iterable[str],
        now: Moment | None,
    ) -> None:
        self._failed = failed
        self._known = known
        self.halted = set(map(self._listed, [halted] if isinstance(halted, str) else halted))
        self._time = None if now is None else staleness.moment(now)
        if self._time is not None:
            fits = {symbol: staleness.rewound(fit, self._time) for symbol, fit in fits.items()}
        self._fits = fits
        self._progress = {symbol: staleness.Progress.of(fit.data) for symbol, fit in fits.items()}
        self._now = staleness.present(self._progress, self._time)
        self._strangers: dict[str, str] = {}

    def problems(self, symbol: str) -> tuple[str, ...]:
        """Why the symbol's fit did not converge, if it did not."""
        return self._fits[symbol].problems if symbol in self._fits else ()

    def current(self, symbol: str) -> CurrentFit:
        """The symbol's fit, moved on to the market's time. A stale or unknown one is refused."""
        if symbol not in self._fits:
            raise InputError(self._why_absent(symbol))
        refusal = self._failed.get(symbol)
        cautions = (f"Its last bars were refused: {refusal}",) if refusal else ()
        try:
            fit, late = staleness.caught_up(
                self._fits[symbol], self._progress[symbol], self._now[symbol]
            )
        except InputError as error:
            raise InputError(" ".join([str(error), *cautions])) from None
        return CurrentFit(fit=fit, cautions=cautions + late)

    def is_before_the_open(self, fit: staleness.Movable) -> bool:
        """Whether the day that `fit` would plan has not yet begun."""
        next_bin = fit.data.future(1)[:1]
        seconds_gone, _ = fit.data.under_way()
        if seconds_gone or not next_bin.first[0]:
            return False
        return self._time is None or not staleness.has_begun(fit.data, next_bin, self._time)

    def _listed(self, symbol: str) -> str:
        found = self._known.find(symbol)
        if found is None:
            raise InputError(f"Cannot halt {symbol}, which is not among the symbols.")
        return found

    def _why_absent(self, symbol: str) -> str:
        if symbol in self._failed:
            return f"{symbol} failed: {self._failed[symbol]}"
        if symbol not in self._strangers:
            self._strangers[symbol] = f"Unknown symbol {symbol!r}.{self._hint(symbol)}"
        return self._strangers[symbol]

    def _hint(self, symbol: str) -> str:
        near = self._known.near(symbol)
        if not near and len(self._strangers) < _MOST_HINTS:
            near = get_close_matches(symbol, self._fits, 1)
        return f" Did you mean {near[0]!r}?" if near else ""

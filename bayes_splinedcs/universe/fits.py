"""The fit of a universe: one fit for each symbol, and whatever they share."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Self, Unpack

import pandas as pd

from ..completion import offers
from ..data import ReadOptions, Universe, VolumeData
from ..data.arguments import Moment, Reading, Source
from ..data.grid.until_now import moment
from ..data.options import LAYOUT
from ..data.revisions import as_of
from ..data.saving import data_digest, data_to_group
from ..data.universe import found_or_explained
from ..data.universe_reading import require_listed, splits_by_symbol, warn_once
from ..data.universe_updates import listed_since, new_rows
from ..errors import InputError, require_count, warn_of_unconverged
from ..files import PathLike
from ..fits.fitted import Fitted, Model
from ..parallel.mapping import Workers
from ..storage import records
from ..storage.records import Origin, Record, UniverseRecord
from .drift import DriftCheck, drift_of
from .forecasts import Ahead
from .gathered_warnings import for_each
from .shared import Options, Shared

_FOR_ALL = ("holidays", "closes", "calendar", "complete_until")  # even symbols with no new bars


@offers(
    """failed problems converged model data parameters summary forecast expected_volume schedule
    outlook update take_back rename drop drift refit save get items keys values"""
)
class UniverseFit(Ahead):
    """Immutable fits by symbol.

    `failed` says why a symbol has no fit, or why its last update was refused. A symbol with too
    little data for a fit keeps its bars, and is tried again when it gains a day.
    """

    def __init__(
        self,
        model: Model | Shared,
        fits: Mapping[str, Fitted],
        failed: Mapping[str, str],
        universe: Mapping[str, VolumeData] | None = None,
        method: Any = "map",
        origin: Origin | None = None,
    ) -> None:
        """`universe` has the bars of the symbols that have no fit yet."""
        self._shared = model if isinstance(model, Shared) else Shared(model)
        self._fits, self._failed = dict(fits), dict(failed)
        self._unfitted = {s: data for s, data in (universe or {}).items() if s not in fits}
        self._method, self._origin = method, origin

    @classmethod
    def of(
        cls,
        fits: Iterable[Fitted],
        failed: Mapping[str, str] | None = None,
        shared: Shared | None = None,
    ) -> Self:
        """From fits that were made one by one, each under the name of its data."""
        named = {fit.data.name or "volume": fit for fit in fits}
        first: Any = next(iter(named.values()))
        lost = {symbol: why for symbol, why in (failed or {}).items() if symbol not in named}
        return cls(shared or first.model, named, lost, method=getattr(first, "method", "map"))

    def __getitem__(self, symbol: str) -> Fitted:
        return found_or_explained(symbol, self._fits, self._failed)

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        counts = {"not converged": len(self.problems), "failed": len(self._failed)}
        marks = "".join(f", {n:,} {what}" for what, n in counts.items() if n)
        return f"<UniverseFit: {self.model.name} on {len(self):,} symbols{marks}>"

    def _repr_html_(self) -> str:
        return self.summary().to_html(max_rows=20)

    @property
    def model(self) -> Model:
        return self._shared.model

    @property
    def failed(self) -> Mapping[str, str]:
        return MappingProxyType(self._failed)

    @property
    def problems(self) -> dict[str, tuple[str, ...]]:
        """Why each fit that did not converge did not."""
        return {symbol: fit.problems for symbol, fit in self.items() if fit.problems}

    @property
    def converged(self) -> bool:
        """Whether every symbol's fit converged."""
        return not self.problems

    @property
    def data(self) -> Universe:
        """Every symbol's bars, with those of all updates."""
        return Universe({symbol: fit.data for symbol, fit in self.items()} | self._unfitted)

    @property
    def parameters(self) -> pd.DataFrame:
        """Each fit's `parameters`, by symbol and name."""
        tables = {symbol: fit.parameters for symbol, fit in self.items()}
        return pd.concat(tables, names=["symbol", "parameter"])

    def summary(self) -> pd.DataFrame:
        """List the state of each symbol.

        Returns
        -------
        pandas.DataFrame
            A row for each symbol, with its days, the next day that it would plan, its status, and
            the priors that it was fitted under.
        """
        rows: dict[str, dict[str, Any]] = {
            symbol: {
                "days": fit.sample.n_days,
                "next_day": str(fit.data.future(1).day[0]),
                "status": "ok" if fit.converged else "not converged",
                "message": " ".join(fit.problems),
                "priors": _priors_of(fit),
            }
            for symbol, fit in self.items()
        }
        for symbol, reason in self._failed.items():
            rows[symbol] = rows.get(symbol, {}) | {"status": "failed", "message": reason}
        columns = ["days", "next_day", "status", "message", "priors"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("symbol")

    def drift(self, days: int = 10) -> pd.DataFrame:
        """Find the symbols whose recent forecasts have been poor.

        Parameters
        ----------
        days
            How many of the latest days to judge by their PIT. Only days since the fit count.

        Returns
        -------
        pandas.DataFrame
            A row for each symbol, with whether it needs a `refit`, and the `reason`.
        """
        require_count("days", days)
        rows = [drift_of(fit, days) for fit in self.values()]
        return pd.DataFrame(rows, pd.Index(list(self), name="symbol"), DriftCheck._fields)

    def refit(
        self,
        symbols: Iterable[str] | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> Self:
        """Fit some symbols again, on all of their data.

        What the model shares among symbols stays. A symbol whose refit fails keeps its old fit.

        Parameters
        ----------
        symbols
            Which to fit. By default they are those that `drift` flags.
        workers, scheduler
            As in `SplineDCS.fit`.

        Returns
        -------
        UniverseFit
            The fits of all symbols.
        """
        if symbols is None:
            symbols = self.drift().query("refit").index
        data = {s: self[s].data for s in ([symbols] if isinstance(symbols, str) else symbols)}
        if not data:
            return self
        with Workers(workers, scheduler) as crew:
            found, failed = self._shared.fit_each(data, crew, {"method": self._method})
        warn_once(failed, "could not be refitted")
        warn_of_unconverged([symbol for symbol, fit in found.items() if fit.problems])
        return self.with_fits({s: replace(fit, origin=self[s].origin) for s, fit in found.items()})

    def update(
        self, bars: Source | None = None, *, now: Moment | None = None, **reading: Unpack[Reading]
    ) -> Self:
        """Run each symbol's model on through new bars, and fit any new symbols.

        Parameters
        ----------
        bars
            Anything that `read_universe` takes.
        now, **reading
            As in `Fit.update`, but a split names its symbol.

        Returns
        -------
        UniverseFit
            New fits. A symbol whose bars are refused stays as it was, and is listed in `failed`.
        """
        splits, known = splits_by_symbol(reading.pop("splits", None)), self.data
        options = ReadOptions().updated(**reading)
        if bars is None and not (splits or options.given()):
            raise InputError("An update needs new bars.")
        rows = new_rows(known, bars, options)
        require_listed(splits, {**known, **rows})
        # The layout has been used in reading. The rest concerns each symbol, with bars or without.
        each = {name: value for name, value in options.given().items() if name not in LAYOUT}
        for_all = {name: each[name] for name in _FOR_ALL if name in each}
        symbols = [*rows, *(s for s in known if s not in rows and (for_all or s in splits))]
        waiting, now = dict[str, VolumeData](), None if now is None else moment(now)

        def advance(symbol: str) -> Fitted:
            own = (each if symbol in rows else for_all) | (
                {"splits": splits[symbol]} if symbol in splits else {}
            )
            if symbol in self._fits:
                return self._fits[symbol].update(rows.get(symbol), now=now, **own)
            if symbol in self._unfitted:
                waiting[symbol] = self._unfitted[symbol].extend(rows.get(symbol), now=now, **own)[0]
            else:
                stated = ReadOptions().updated(**own)
                waiting[symbol] = listed_since(known, symbol, rows.get(symbol), stated)
                if now is not None:
                    waiting[symbol] = _begun_by(waiting.pop(symbol), now)
            return self._admitted(symbol, waiting[symbol])

        done, failed = for_each(symbols, advance)
        if failed and not done and any(symbol in self for symbol in failed):
            raise InputError("{}: {}".format(*next(iter(failed.items()))))
        warn_once(failed, "could not be updated")
        return self.with_fits(
            done, {s: w for s, w in self._failed.items() if s not in done} | failed, waiting
        )

    def take_back(self, symbol: str, timestamp: Moment) -> Self:
        """Remove a bar that an update brought, as if it had never come.

        Parameters
        ----------
        symbol : str
            The symbol whose bar it is.
        timestamp : str or pandas.Timestamp
            The bar's time, written as in the feed. It must lie after the fitted sample.

        Returns
        -------
        UniverseFit
            The fits without that bar.
        """
        return self.with_fits({symbol: self[symbol].take_back(timestamp)})

    def rename(self, names: Mapping[str, str]) -> Self:
        """Carry the history and the fit of some symbols over to new names.

        Parameters
        ----------
        names : mapping of str to str
            The new name for each old one. A new name must not be in use.

        Returns
        -------
        UniverseFit
            The same fits, of which these are under their new names.
        """
        fits, taken = dict(self._fits), {*self._fits, *self._unfitted}
        for old, new in names.items():
            if new in taken or not new.strip():
                raise InputError(f"{old} cannot become {new!r}. If that name is in use, drop it.")
            fits[new] = self[old].renamed(new)
            taken.add(new)
        return self._among(fits, names)

    def drop(self, *symbols: str) -> Self:
        """Remove symbols, such as those that are no longer listed.

        Parameters
        ----------
        *symbols : str
            The symbols to remove. At least one fitted symbol must remain.

        Returns
        -------
        UniverseFit
            The fits of the other symbols.
        """
        for symbol in symbols:
            if symbol not in self._failed:
                found_or_explained(symbol, self._fits, self._failed)
        if self._fits.keys() <= set(symbols):
            raise InputError("That would drop every symbol.")
        return self._among(self._fits, symbols)

    def save(self, path: PathLike) -> None:
        """Write every symbol's fit and data to one netCDF file.

        Parameters
        ----------
        path
            As in `Fit.save`.
        """
        shared, settings = self._shared.groups(), self.model.model_dump(mode="json")
        symbols = {}
        for symbol, fit in self.items():
            model, groups, problems = fit.record()
            own = {name: group for name, group in groups.items() if name not in shared}
            symbols[symbol] = Record(None if model == settings else model, own, problems)
        symbols |= {
            s: Record(None, {"sample": data_to_group(d)}) for s, d in self._unfitted.items()
        }
        about = list(self._unfitted), self._failed, self._method
        apart = type(self._shared) is Shared
        whole = UniverseRecord(settings, None if apart else shared, symbols, *about)
        records.write(whole, path, self._origin)

    # The rest is for the package's own use.

    @property
    def shared(self) -> Shared:
        return self._shared

    def completed(self, universe: Universe, workers: Workers, options: Options) -> Self:
        """With every symbol that has neither a fit nor a failure yet. If none fits, an error."""
        rest = {s: d for s, d in universe.items() if s not in self and s not in self._failed}
        fits, failed = self._shared.fit_each(rest, workers, options)
        fits, failed = self._fits | fits, self._failed | failed
        reasons = {**universe.failed, **failed}
        if not fits:
            raise InputError(next((f"{s}: {why}" for s, why in reasons.items()), "No symbols."))
        fits = {symbol: fits[symbol] for symbol in universe if symbol in fits}
        warn_once(failed, "could not be fitted")
        warn_of_unconverged([symbol for symbol, fit in fits.items() if fit.problems])
        return type(self)(self._shared, fits, reasons, universe, options["method"])

    def same_as(self, other: "UniverseFit") -> bool:
        """Whether `other`, of which this is an update, would be saved as the same fits."""
        ours, theirs = self.data, other.data
        return (
            (list(ours), self.failed) == (list(theirs), other.failed)
            and all(fit.sample is other[s].sample for s, fit in self.items())
            and all(len(data) == len(theirs[s]) for s, data in ours.items())
            and all(data_digest(data) == data_digest(theirs[s]) for s, data in ours.items())
        )

    def _among(self, fits: Mapping[str, Fitted], gone: Collection[str]) -> Self:
        fits, failed, unfitted = (
            {symbol: each for symbol, each in table.items() if symbol not in gone}
            for table in list[Any]([fits, self._failed, self._unfitted])
        )
        rest = type(self)(self._shared, fits, failed, unfitted, self._method, self._origin)
        return rest.with_fits({})

    def _admitted(self, symbol: str, data: VolumeData) -> Fitted:
        """The fit of a symbol that had none."""
        fit = self._shared.fit_one(symbol, data, {"method": self._method})
        fit.warn_unless_converged()
        return fit

    def with_fits(
        self,
        changed: Mapping[str, Fitted],
        failed: Mapping[str, str] | None = None,
        waiting: Mapping[str, VolumeData] | None = None,
    ) -> Self:
        """With some fits changed or added, once the symbols have informed one another."""
        fits, unfitted = self._fits | dict(changed), self._unfitted | dict(waiting or {})
        shared = self._shared.informed(unfitted | {s: fit.data for s, fit in fits.items()})
        fits = {symbol: shared.joined(fit) for symbol, fit in fits.items()}
        failed = self._failed if failed is None else failed
        return type(self)(shared, fits, failed, unfitted, self._method, self._origin)


def _priors_of(fit: Fitted) -> str:
    """Only spline models have priors."""
    in_words = getattr(fit.model, "priors_in_words", None)
    return in_words(fit) if in_words else "none"


def _begun_by(data: VolumeData, now: pd.Timestamp) -> VolumeData:
    """A new listing's bins, without those of the future."""
    if len(known := as_of(data, now)):
        return known
    raise InputError(f"None of its bars is over by {now}.")

"""The nightly and the live job: `forecast` on a universe, and a simulated desk that runs it."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from ..errors import DataWarning, InputError
from ..execution.book import Book
from ..execution.impact_coefficient import ImpactCoefficient
from ..execution.lots import exact
from ..universe.fits import UniverseFit
from . import flags
from .console import BAD_INPUT, require_converged, show, tell
from .live import require_extra
from .outputs import check_output, write_table

_MOST_NAMED = 50


def desk(
    out: Annotated[Path, Option(help="The folder to write to.")] = Path("desk"),
    serve: Annotated[
        bool, Option("--serve", help="Replay a day through the live service, in the browser.")
    ] = False,
    port: Annotated[
        int | None, Option(min=0, max=65_535, help="With --serve: the port. Default: 8000.")
    ] = None,
    pace: Annotated[
        float | None, Option(min=0, max=3600, help="With --serve: seconds for a bar. Default: 5.")
    ] = None,
) -> None:
    """Run a simulated desk, from its history to the day's fills and their review. Needs no file."""
    check_output(out / "schedules.csv")
    if serve:
        require_extra()
        from . import served_demo

        return served_demo.run(out, 8000 if port is None else port, 5 if pace is None else pace)
    if port is not None or pace is not None:
        raise InputError("--port and --pace need --serve.")
    from .desk_demo import run

    return run(out)


def changed(
    loaded: Any, rename: Sequence[str] = (), drop: str = "", take_back: Sequence[str] = ()
) -> Any:
    """A fit of one symbol or many, after the flags that change its symbols."""
    if not (rename or drop or take_back):
        return loaded
    fits = loaded if isinstance(loaded, UniverseFit) else UniverseFit.of([loaded])
    fits = fits.drop(*flags.listed(drop))
    fits = fits.rename(dict(_pair(each, "--rename", "FB,META") for each in rename))
    for each in take_back:
        fits = fits.take_back(*_pair(each, "--take-back", "'AAPL,2024-01-02 10:30'"))
    return fits if isinstance(loaded, UniverseFit) else next(iter(fits.values()))


def _pair(text: str, flag: str, example: str) -> tuple[str, str]:
    if len(items := flags.listed(text)) != 2:
        raise InputError(f"{flag} is like {example}, not {text!r}.")
    return items[0], items[1]


def checked(fits: UniverseFit, refit: bool) -> UniverseFit:
    """After the close or on request, name the symbols that have drifted. On request, refit them."""
    if not refit and all(len(fit.data.today()) for fit in fits.values()):
        return fits
    drift = fits.drift()
    flagged = drift["reason"][drift["refit"]]
    named = ", ".join(f"{symbol} ({reason})" for symbol, reason in flagged.items())
    if refit:
        tell(f"Refitting {len(flagged):,} symbol(s){': ' if named else ''}{named}.")
        return fits.refit(flagged.index)
    if named:
        tell(f"{len(flagged):,} symbol(s) need a refit: {named}. Add --refit and --save.")
    return fits


def _show_counts(book: Book) -> None:
    """What is left out of the fills and the orders. The doubts follow, as warnings."""
    if counts := book.fill_counts:
        doubts = f", with {len(counts.doubts):,} warning(s)" if counts.doubts else ""
        show(f"Fills: {counts.counted:,} shares counted and {counts.left_out:,} left out{doubts}.")
        for note in counts.notes:
            show(note)
    if book.note_on_ended:
        show(book.note_on_ended)


def write_book(
    book: Book,
    out: Path,
    outlook: Path | None,
    confidence: float | None = None,
    coefficient: ImpactCoefficient | None = None,
) -> None:
    """Write the schedules, and then end with a status that says if any order was left out."""
    _show_counts(book)
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", ".* symbol.s. (could not be p|have no o|have orders w)", DataWarning
        )
        schedules = book.schedules()
        expected = None if outlook is None else book.outlook(confidence, coefficient)
    write_table(schedules, out)
    if outlook is not None and expected is not None:
        write_table(expected, outlook)
        if not (coefficient and coefficient.measured):
            show(
                f"The level of impact in {outlook} is an assumption, which no orders have measured."
            )
    failed = schedules.attrs["failed"]
    for symbol, reason in failed.items():
        tell(f"Not planned: {symbol or '(no symbol)'}. {reason}")
    for symbol, reason in schedules.attrs["idle"].items():
        tell(f"No slices: {symbol}. {reason}")
    if "left_over" in schedules:
        short = schedules[schedules["left_over"] > 0].groupby("order")["left_over"].first()
        tell(f"{len(short):,} order(s) at the cap leave {exact(short.sum()):,} shares over.")
    if "caution" in schedules:
        doubtful = schedules.loc[schedules["caution"] != "", "symbol"].unique()
        tell(f"See the caution column for: {', '.join(doubtful[:_MOST_NAMED])}.")
    size = f", {exact(schedules['shares'].sum()):,} shares" if "shares" in schedules else ""
    begins = f" from {schedules['start'].min():%Y-%m-%d %H:%M}" if len(schedules) else ""
    show(f"Schedules: {schedules['order'].nunique():,} order(s){size}{begins}, in {out}.")
    if failed:
        raise Exit(BAD_INPUT)
    require_converged("warning" not in schedules)

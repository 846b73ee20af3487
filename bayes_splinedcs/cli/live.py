"""The live desk's commands: `serve` and `review`."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from ..errors import InputError
from . import flags
from .console import show
from .costs import CoefficientFlag, coefficient_of
from .outputs import check_output, write_table
from .tokens import TokenFile, read_token

if TYPE_CHECKING:
    from ..reporting.review import Review


def serve(
    fit: flags.FitFile,
    *,
    state: Annotated[
        Path, Option(metavar="DIR", help="The folder for the journal. It is made if need be.")
    ],
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Any but a loopback address needs a token.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65_535, help="0 takes any free port.")] = 8000,
    clock: Annotated[
        Literal["wall", "feed"], Option(help="For a replay, feed takes the time from the bars.")
    ] = "wall",
    bar: Annotated[
        str | None, Option(help="The width of the live bars, if not that of the fitted ones.")
    ] = None,
    paths: Annotated[
        int | None, Option(help="Paths behind each plan. Default: 256 for over 100 symbols.")
    ] = None,
    token_file: TokenFile = None,
    allow_host: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A name by which clients know the service. May be repeated."),
    ] = None,
    rate: Annotated[int, Option(min=1, help="Requests a second from one address.")] = 500,
    impact_coefficient: CoefficientFlag = None,
) -> None:
    """Follow orders through the day over HTTP: take bars and fills, and give slices."""
    require_extra()
    from ..desk.desk import Desk
    from ..service import garbage
    from ..service.guard import Policy
    from ..service.server import Service, bound

    policy = Policy(host, read_token(token_file), allow_host or (), rate)
    coefficient = coefficient_of(impact_coefficient)
    with bound(host, port) as listener:
        with garbage.put_off():
            desk = Desk(
                fit, state, clock=clock, bar=bar, paths=paths, impact_coefficient=coefficient
            )
        with desk:
            Service(desk, policy, announcing(state)).serve_on(listener)


def require_extra() -> None:
    try:
        import fastapi, prometheus_client, uvicorn  # noqa: E401, F401, I001
    except ImportError as error:
        raise InputError(
            f"The service needs the extra `serve`: pip install '.[serve]' in a clone. ({error})"
        ) from None


def announcing(state: Path) -> Callable[[str], None]:
    return lambda address: show(f"Serving {address} from {state}. Press Ctrl-C to stop.")


def review(
    folder: Annotated[
        Path | None, Argument(metavar="[DIR]", help="The state of a service, running or not.")
    ] = None,
    *,
    day: Annotated[
        str | None, Option(metavar="DATE", help="Review only the orders of this day.")
    ] = None,
    bars: Annotated[
        list[Path] | None,
        Option(metavar="DATA", help="In place of DIR: bars with prices. May be repeated."),
    ] = None,
    orders: Annotated[Path | None, Option(metavar="FILE", help="With --bars: the orders.")] = None,
    fills: Annotated[Path | None, Option(metavar="FILE", help="With --bars: their fills.")] = None,
    fit: Annotated[
        Path | None, Option(help="With --bars: the fit of the evening before, for the outlook.")
    ] = None,
    out: Annotated[Path, Option(help="The page to write.")] = Path("review.html"),
    table: Annotated[
        Path | None, Option(metavar="FILE", help="Also write a row for each order here.")
    ] = None,
    fill_reading: flags.Fills,
    reading: flags.ReadingShares,
) -> None:
    """Check fills against the market, and judge them against VWAP and the arrival price."""
    from ..reporting.review import ReviewDoubt, review

    inputs = *(bars or ()), orders, fills, fit
    if folder and (any(inputs) or fill_reading or reading):
        raise InputError(
            "Give a service's folder, or files and the flags that read them. Not both."
        )
    if not folder and not (bars and orders and fills):
        raise InputError("Give a service's folder, or --bars, --orders and --fills.")
    for path, other in ((out, table), (table, None)):
        if path:
            check_output(path, *inputs, other, *(folder.glob("journal.*") if folder else ()))
    files: dict[str, Any] = {}
    if bars and fills:
        source = flags.fill_source(fills, **fill_reading)
        files = {"bars": flags.source_of(bars), "orders": orders, "fills": fills, "fit": fit}
        files |= {"fill_columns": source.columns, "fill_timezone": source.timezone, **reading}
    with warnings.catch_warnings(action="ignore", category=ReviewDoubt):  # the output has them
        found = review(folder, day=day, **files)
    if table:
        write_table(found.orders, table)
    write_review(found, out)


def write_review(found: "Review", out: Path) -> None:
    import matplotlib

    matplotlib.use("Agg")
    found.save(out)
    show(found)
    show(f"Wrote {out}.")

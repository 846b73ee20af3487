"""`replay`: history and a book through the desk itself, beside a plain profile."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from . import flags
from .console import BAD_INPUT, require_converged, show
from .outputs import check_output, model_files


def replay(
    data: flags.DataFiles,
    *,
    orders: Annotated[
        Path, Option(metavar="FILE", help="The book. A row with no date is placed on each day.")
    ],
    out: Annotated[Path, Option(help="The folder for orders.csv and fills.csv.")] = Path("replay"),
    first: Annotated[
        str | None,
        Option(metavar="DATE", help="The first day. Default: by the orders or fit, or ten back."),
    ] = None,
    last: Annotated[str | None, Option(metavar="DATE", help="The last day to replay.")] = None,
    model: Annotated[
        str | None, Option(help="The model to fit on the earlier days. Default: adaptive.")
    ] = None,
    fit: Annotated[
        Path | None, Option(help="In place of --model: a fit that has seen no replayed day.")
    ] = None,
    refit: Annotated[
        bool, Option("--refit", help="Refit drifted symbols each night, as the service does.")
    ] = False,
    paths: Annotated[int | None, Option(help="Paths behind each plan, as in serve.")] = None,
    state: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the desk's journal in this new folder.")
    ] = None,
    workers: flags.Workers = None,
    quiet: flags.Quiet = False,
    broker: flags.Broker,
    order: flags.SheetTerms,
    rule: flags.Rule,
    reading: flags.ReadingShares,
) -> None:
    """Trade a book through past days with the desk and with a plain profile, and compare them."""
    from ..replaying.results import FILES
    from ..replaying.run import replay

    for name in FILES:
        check_output(out / name, *data, orders, fit, *model_files(*filter(None, [model])))
    result = replay(
        flags.source_of(data),
        orders,
        model=model,
        fit=fit,
        first=first,
        last=last,
        paths=paths,
        refit=refit,
        state=state,
        workers=workers,
        progress=not quiet,
        **broker | order | rule | reading,
    )
    result.save(out)
    show(result)
    show(f"\nWrote {' and '.join(FILES)} in {out}.")
    if result.left_out:
        raise Exit(BAD_INPUT)
    require_converged(result.converged)

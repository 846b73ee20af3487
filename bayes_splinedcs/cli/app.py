"""The list of commands. Each imports what is slow to load only when it runs."""

from importlib.metadata import version
from typing import Annotated

from typer import Exit, Option, Typer

from . import book, costs, data, evaluating, fitting, live, replaying, sending
from .console import reporting, show
from .groups import expanded
from .help import Command, Commands

app = Typer(
    name="splinedcs",
    cls=Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 success, 2 bad input, 3 a fit did not converge, 130 interrupted.",
)


def _show_version(asked: bool) -> None:
    if asked:
        show(f"splinedcs {version('bayes-splinedcs')}")
        raise Exit


@app.callback()
def splinedcs(
    _: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Forecast intraday trade volume, and plan VWAP orders."""


for command in (
    fitting.demo,
    book.desk,
    data.inspect,
    fitting.fit,
    fitting.forecast,
    live.serve,
    sending.send,
    live.review,
    costs.impact,
    replaying.replay,
    evaluating.backtest,
    evaluating.compare,
    evaluating.report,
    data.simulate,
    evaluating.batch,
    fitting.models,
):
    app.command(cls=Command)(reporting(expanded(command)))

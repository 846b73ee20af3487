"""What is being done and how long is left, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from importlib.util import find_spec
from time import monotonic
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # rich is slow to import, and much work shows no progress
    from rich.console import Console

_FIRST_LINE = 10.0  # seconds; each later line waits half as long again as the work has taken
COUNTING = -1  # a total that will be known only at the end


@contextmanager
def stage(title: str, show: bool, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes how much of `total` is done.

    A terminal or a notebook with widgets gets a bar. A log gets the title, and a line now and then.
    """
    if not show:
        yield lambda done: None
        return
    from rich.console import Console

    console = Console(stderr=True)
    brief = console.is_jupyter or total == COUNTING
    if not (find_spec("ipywidgets") if console.is_jupyter else console.is_terminal):
        yield _in_lines(Console(stderr=True, force_jupyter=False), title, total, brief)
        return
    with _in_a_bar(console, title, total) as report:
        yield report


@contextmanager
def _in_a_bar(console: "Console", title: str, total: int | None) -> Iterator[Callable[[int], None]]:
    from rich.progress import (
        BarColumn,
        Progress,
        SpinnerColumn,
        TaskProgressColumn,
        TimeElapsedColumn,
        TimeRemainingColumn,
    )

    columns: list[Any] = [
        SpinnerColumn(),
        title,
        BarColumn(),
        "{task.completed:,} done" if total == COUNTING else TaskProgressColumn(),
        TimeElapsedColumn(),
    ]
    total = None if total == COUNTING else total
    columns += ["left:", TimeRemainingColumn()] if total else []
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(title, total=total)
        yield lambda done: progress.update(task, completed=done)


def _in_lines(
    console: "Console", title: str, total: int | None, only_if_long: bool
) -> Callable[[int], None]:
    began, due = monotonic(), _FIRST_LINE
    if not only_if_long:
        console.print(f"{title}...", markup=False, highlight=False)

    def report(done: int) -> None:
        nonlocal due
        if total and done and not 0 < total <= done and (elapsed := monotonic() - began) >= due:
            left, due = timedelta(seconds=round(elapsed * (total - done) / done)), 1.5 * elapsed
            line = f"{title}: {done / total:.0%} done, about {left} left"
            line = f"{title}: {done:,} done" if total == COUNTING else line
            console.print(line, markup=False, highlight=False)

    return report

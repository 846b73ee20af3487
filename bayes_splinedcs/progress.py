"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TimeElapsedColumn


@contextmanager
def stage(title: str, show: bool, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes how much of `total` is done. A log file gets the title alone."""
    console = Console(stderr=True)
    animated = show and console.is_terminal and not console.is_jupyter
    if show and console.is_jupyter:
        animated = _has_widgets()
    elif show and not animated:
        console.print(f"{title}...", markup=False, highlight=False)
    columns = SpinnerColumn(), title, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    if not animated:
        yield lambda done: None
        return
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(title, total=total)
        yield lambda done: progress.update(task, completed=done)


def _has_widgets() -> bool:
    from importlib.util import find_spec

    return find_spec("ipywidgets") is not None

"""The review of a running service's folder, as a page.

It is made by the command, in a process of its own. In a thread it would take turns at the
interpreter with the slices, and its copy of the desk would stay in the service's memory.
"""

import subprocess
import sys
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from ..errors import InputError

# -P keeps the working folder's own files from being imported.
_COMMAND = (sys.executable, "-P", "-X", "utf8", "-m", "bayes_splinedcs.cli", "review")
_MOST_SECONDS = 840  # a little less than the page waits


def review_page(folder: Path, day: date | None) -> str:
    """Return the HTML of the review of one day's orders, or of all."""
    try:
        with TemporaryDirectory() as scratch:
            page = Path(scratch, "review.html")
            _run_review(folder, day, page)
            return page.read_text(encoding="utf-8")
    except OSError as error:
        raise InputError(f"The review could not be written: {error.strerror}.") from None


def _run_review(folder: Path, day: date | None, page: Path) -> None:
    command = [*_COMMAND, str(folder.absolute()), "--out", str(page)]
    if day:
        command += ["--day", day.isoformat()]
    try:
        ended = subprocess.run(
            command, capture_output=True, encoding="utf-8", errors="replace", timeout=_MOST_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise InputError("It takes too long to make here. Make it with splinedcs review.") from None
    if ended.returncode:
        complaints = ended.stderr.splitlines() or [f"It ended with status {ended.returncode}."]
        raise InputError(complaints[-1].removeprefix("Error: "))

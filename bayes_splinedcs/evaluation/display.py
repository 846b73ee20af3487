"""How a result shows itself in a notebook."""

from collections.abc import Iterable
from html import escape


def as_html(headline: str, lines: Iterable[str], table: str) -> str:
    """A bold line and plain ones, all escaped, above a table that is HTML already."""
    rest = "".join(f"<br>{escape(line)}" for line in lines)
    return f"<p><b>{escape(headline)}</b>{rest}</p>{table}"

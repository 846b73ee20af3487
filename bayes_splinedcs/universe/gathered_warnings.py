"""Many symbols' warnings, gathered into a few."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from ..data.universe_reading import warn_once
from ..errors import PACKAGE, ConvergenceWarning, DataWarning, InputError, warn_of_unconverged

type Remarks = list[tuple[type[Warning], str]]


def heeding[T](work: Callable[[], T]) -> tuple[T, Remarks]:
    """The result with its warnings, which would be lost on a worker."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return work(), [(each.category, str(each.message)) for each in caught]


def announce(remarks: Mapping[str, Remarks]) -> None:
    def by_symbol(category: type[Warning]) -> dict[str, list[str]]:
        said = {s: [text for kind, text in own if kind is category] for s, own in remarks.items()}
        return {symbol: list(dict.fromkeys(texts)) for symbol, texts in said.items() if texts}

    warn_once({s: " ".join(texts) for s, texts in by_symbol(DataWarning).items()}, "deserve a look")
    warn_of_unconverged(list(by_symbol(ConvergenceWarning)))
    for text in sorted({text for texts in by_symbol(UserWarning).values() for text in texts}):
        warnings.warn(text, skip_file_prefixes=(PACKAGE,))


def for_each[T](
    symbols: Iterable[str], work: Callable[[str], T]
) -> tuple[dict[str, T], dict[str, str]]:
    """Each symbol's result or its fault, from this process."""
    found, failed, remarks = {}, {}, {}
    for symbol in symbols:
        try:
            found[symbol], remarks[symbol] = heeding(partial(work, symbol))
        except InputError as error:
            failed[symbol] = str(error)
    announce(remarks)
    return found, failed

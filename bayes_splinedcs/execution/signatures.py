"""Showing the table of terms as the arguments of a public function that takes `**terms`.

`help`, notebooks and the manual then list each term with its default and its meaning.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from inspect import Parameter, cleandoc, signature
from typing import Any

from .order import TERMS, Order

_PLACE_IN_DOCSTRING = re.compile(r"^\*\*terms\n    .*$", re.MULTILINE)


def showing_terms[F: Callable[..., Any]](
    names: Iterable[str] = TERMS, defaults: Mapping[str, Any] | None = None
) -> Callable[[F], F]:
    """Put these terms in the place of `**terms`, in a function's signature and its docstring.

    A term that the function names itself keeps its own entry. `defaults` are those that it gives
    in place of the table's. The function is not wrapped, and does all the checking itself.
    """

    def decorate(function: F) -> F:
        stated = signature(function)
        *named, others = stated.parameters.values()
        added = [name for name in names if name not in stated.parameters]
        parameters = [*named, *(_parameter(name, defaults or {}) for name in added)]
        if others.name != "terms":  # it takes other options too
            parameters.append(others)
        function.__signature__ = stated.replace(parameters=parameters)  # type: ignore[attr-defined]
        entries = "\n".join(f"{name}\n    {TERMS[name].help}" for name in added)
        function.__doc__ = _PLACE_IN_DOCSTRING.sub(entries, cleandoc(function.__doc__ or ""))
        return function

    return decorate


def _parameter(name: str, defaults: Mapping[str, Any]) -> Parameter:
    return Parameter(
        name,
        Parameter.KEYWORD_ONLY,
        default=defaults.get(name, TERMS[name].default),
        annotation=Order.__annotations__[name],
    )

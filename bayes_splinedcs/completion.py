"""What completion offers on a user's objects: the documented names, and none of the internal ones.

The packages call one another through methods that users need never see. Those stay callable, and
are only left out of `dir`, from which notebooks and shells take their suggestions.
"""

from collections.abc import Callable

_OFFERED: dict[type, frozenset[str]] = {}


def offers[Class: type](names: str = "") -> Callable[[Class], Class]:
    """Let instances offer these names, those that their bases offer, and a model's settings."""

    def register(kind: Class) -> Class:
        _OFFERED[kind] = frozenset(names.split())
        kind.__dir__ = _offered_names  # type: ignore[method-assign, assignment]
        return kind

    return register


def _offered_names(instance: object) -> list[str]:
    kind = type(instance)
    offered = set(getattr(kind, "model_fields", ()))
    for base in kind.__mro__:
        offered.update(vars(base) if _is_a_users_subclass(base) else _OFFERED.get(base, ()))
    # Completion itself holds back what begins with an underscore, and debuggers want to see it.
    return [name for name in object.__dir__(instance) if name in offered or name.startswith("_")]


def _is_a_users_subclass(kind: type) -> bool:
    is_ours = kind.__module__.partition(".")[0] == __package__
    return not is_ours and any(base in _OFFERED for base in kind.__mro__)

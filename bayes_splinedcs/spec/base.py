"""Immutable descriptions whose mistakes are reported by name."""

from collections.abc import Mapping
from html import escape
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator, model_validator

from ..completion import offers
from ..errors import InputError, unknown


class FrozenDict(dict[Any, Any]):
    """A setting that cannot be changed behind the back of a fit that uses it."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError("A model is immutable. Use its `replace` for a changed copy.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


@offers()
class Description(BaseModel):
    """A frozen pydantic model that raises `InputError`."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, validate_default=True)

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise InputError(" ".join(_explain(each) for each in error.errors())) from None

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, settings: Any) -> Any:
        if isinstance(settings, Mapping):
            for key in settings.keys() - cls.model_fields.keys():
                raise unknown("key", key, cls.model_fields)
        return settings

    @field_validator("*")
    @classmethod
    def _freeze(cls, value: Any) -> Any:
        return FrozenDict(value) if isinstance(value, dict) else value

    def replace(self, **changes: Any) -> Self:
        """Make a copy with some settings changed, which is checked like a new one.

        Parameters
        ----------
        **changes
            New values of the constructor's arguments.

        Returns
        -------
        Self
            The copy.
        """
        return type(self)(**{**dict(self), **changes})

    def _repr_html_(self) -> str | None:
        """A table of the settings. Those that are switched off or empty share its last row."""
        shown = {key: value for key, value in self if key not in ("kind", "name")}
        unused = [key for key, value in shown.items() if value is False or value in ((), {})]
        rows = {key: _lines(value) for key, value in shown.items() if key not in unused}
        rows |= {"not used": [", ".join(unused)]} if unused else {}
        left = 'style="text-align: left"'
        cells = "".join(
            f"<tr><th {left}>{key}</th><td {left}>{'<br>'.join(map(escape, lines))}</td></tr>"
            for key, lines in rows.items()
        )
        title = f"{type(self).__name__} {getattr(self, 'name', '')}".strip()
        return f"<p><b>{escape(title)}</b></p><table>{cells}</table>"


def _lines(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{key} = {each!r}" for key, each in value.items()]
    if isinstance(value, tuple) and all(isinstance(each, Description) for each in value):
        return [repr(each) for each in value]
    return [value if isinstance(value, str) else repr(value)]


def _explain(error: Mapping[str, Any]) -> str:
    place = ".".join(str(part) for part in error["loc"])
    if error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
        return f"{place}: {reason}" if place else reason
    if error["type"] == "missing":
        return f"{place} is required."
    return f"{place} = {error['input']!r} is not valid. {error['msg']}."

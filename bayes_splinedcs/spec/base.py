"""Immutable descriptions whose mistakes are reported by name."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator, model_validator

from ..errors import InputError, unknown


class FrozenDict(dict[Any, Any]):
    """A setting that cannot be changed behind the back of a fit that uses it."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError("A model is immutable. Use its `replace` for a changed copy.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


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
        """A copy with some settings changed, checked like a new one."""
        return type(self)(**{**dict(self), **changes})


def _explain(error: Mapping[str, Any]) -> str:
    place = ".".join(str(part) for part in error["loc"])
    if error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
        return f"{place}: {reason}" if place else reason
    if error["type"] == "missing":
        return f"{place} is required."
    return f"{place} = {error['input']!r} is not valid. {error['msg']}."

"""A law's shapes, by name."""

from typing import Any

from ..arrays import Tensor


class Shapes(dict[str, Tensor]):
    """Each is an item and an attribute."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"The law has no shape {name}. It has {list(self)}.") from None

    def take(self, rows: Any) -> "Shapes":
        return Shapes({name: values[rows] for name, values in self.items()})

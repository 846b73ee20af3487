"""How the kernel is compiled."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, overload_attribute

from .layout import Form

# numba's cache watches only the file that defines a function, and PyTensor's watches none.
_SOURCES = ("adjoint", "elementary", "jit", "kernel", "layout", "op")
KERNEL_HASH = sha256(
    b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in _SOURCES)
).hexdigest()[:12]

STACK_SIZE = 32
# NaN marks a missing bin and -inf a zero, so no flag that assumes finite values may be set.
_ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract"}}


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a loop. It allocates nothing, so it can skip numba's reference counting."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return njit(forceinline=True, _nrt=False, **options, **_ARITHMETIC)(function)


def entry_point(function: Callable[..., Any]) -> Any:
    """A loop called from Python: compiled once for all forms, cached, and free of the GIL."""
    function.__qualname__ += f"_{KERNEL_HASH}"
    return njit(cache=True, nogil=True, _nrt=False, **_ARITHMETIC)(function)


class _StandIn(NamedTuple):
    n_positions: int


@cache
def constant_form(form: Form) -> Any:
    """A stand-in for `Form` that holds `n_positions` alone, and has the other fields in its type.

    Code that takes it is compiled for that one form, with branches removed and loops unrolled.
    """
    name = "_".join(["Form", *(str(int(field)) for field in form)])
    return type(name, (_StandIn,), {"form": form})


def _read_from_the_type(field: str) -> None:
    @overload_attribute(types.NamedUniTuple, field, inline="always")
    def constant(stand_in: Any) -> Any:
        if isinstance(form := getattr(stand_in.instance_class, "form", None), Form):
            value = getattr(form, field)

            def getter(stand_in: Any) -> Any:
                return value

            return getter
        return None


for _field in Form._fields[:-1]:
    _read_from_the_type(_field)


@intrinsic
def stack_room(typing_context: Any) -> Any:
    """Room for `STACK_SIZE` numbers in the caller's frame, whence they can move into registers."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(types.float64), size=STACK_SIZE)

    return types.CPointer(types.float64)(), build

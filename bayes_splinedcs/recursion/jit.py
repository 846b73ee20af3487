"""How the kernel is compiled."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba import njit

# numba's cache watches only the file that defines a function, and PyTensor's watches none.
KERNEL_HASH = sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]

# NaN marks a missing bin and -inf a zero, so no flag that assumes finite values may be set.
_ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract"}}


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a loop. It allocates nothing, so it can skip numba's reference counting.

    Inlined into a caller whose `Form` is a constant, it loses every branch on the form.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return njit(forceinline=True, _nrt=False, **options, **_ARITHMETIC)(function)


def entry_point(function: Callable[..., Any]) -> Any:
    """A loop called from Python: compiled once for all forms, cached, and free of the GIL."""
    function.__qualname__ += f"_{KERNEL_HASH}"
    return njit(cache=True, nogil=True, _nrt=False, **_ARITHMETIC)(function)

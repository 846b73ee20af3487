"""The laws by name. To add one to the package, write its file and list its class here."""

from difflib import get_close_matches
from typing import Any

from ..errors import InputError, Unregistered, unknown
from .base import ErrorLaw
from .gb2 import GB2, Burr, LogLogistic, Lomax
from .generalised_gamma import Exponential, Gamma, GeneralisedGamma, Weibull
from .log_normal import LogNormal
from .lots import WholeLots
from .negative_binomial import NegativeBinomial
from .own import interface
from .own.continuous import OwnContinuous
from .own.counts import OwnCounts
from .poisson import Poisson

# Those that have a density and closed forms.
CLASSICAL = {
    law.name: law
    for law in (
        GB2(),
        Burr(),
        LogLogistic(),
        Lomax(),
        GeneralisedGamma(),
        Gamma(),
        Weibull(),
        Exponential(),
        LogNormal(),
    )
}
BUILT_IN: dict[str, ErrorLaw] = {
    **CLASSICAL,
    **{law.name: law for law in (Poisson(), NegativeBinomial(), WholeLots())},
}
LAWS = dict(BUILT_IN)
_MISSPELT = 0.85


def law_named(name: str) -> ErrorLaw:
    if name not in LAWS:
        raise unknown("error family", name, LAWS)
    return LAWS[name]


def require_law(name: str) -> None:
    """For the model of a saved fit, in which the name is no slip of the pen."""
    if name not in LAWS:
        raise Unregistered(
            f"The law {name!r} is not registered. Run or import the code that defines it first. "
            "No file holds the code of a law."
        )


def is_users_law(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, interface.Law | interface.CountLaw)


def register_law(kind: Any) -> None:
    """In the place of any earlier one of the user's that has its name."""
    name = getattr(kind, "name", None)
    if not isinstance(name, str) or not name:
        raise InputError(f"The law {kind.__name__} needs a `name`, for a model's `errors`.")
    if name in BUILT_IN:
        raise InputError(f"The package has a law called {name!r}. Choose another name.")
    _refuse_misspelt_members(kind)
    if kind.cdf is None and kind.draw is None:
        raise InputError(
            f"The law {name!r} needs a `cdf` or a `draw`, against which its density is checked."
        )
    if getattr(LAWS.get(name), "written", None) is not kind:  # else it has been checked already
        LAWS[name] = OwnContinuous(kind) if issubclass(kind, interface.Law) else OwnCounts(kind)


def _refuse_misspelt_members(kind: Any) -> None:
    """An optional method under a slightly wrong name would be passed over in silence."""
    base = interface.Law if issubclass(kind, interface.Law) else interface.CountLaw
    known = [name for name in vars(base) if not name.startswith("_")]
    for name in set(dir(kind)) - set(dir(base)):
        meant = get_close_matches(name, known, n=1, cutoff=_MISSPELT)
        if meant and getattr(kind, meant[0]) is getattr(base, meant[0]):
            raise InputError(f"The law {kind.name!r} has `{name}`. Did you mean `{meant[0]}`?")

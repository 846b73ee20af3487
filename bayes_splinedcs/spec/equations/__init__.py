"""The model's components, one to a file. Their order here is that of the table of estimates."""

from collections.abc import Iterable
from typing import Any

from ...distributions.registry import is_users_law, register_law
from ...errors import InputError, Unregistered
from ..parameter import Parameter
from ..specification import Specification
from .autoregression import Autoregression, EdgeGains, OvernightDecay
from .bursts import Bursts
from .calendar import CalendarEffects
from .component import Component, Setting
from .dispersion import MovingDispersion, VaryingDispersion
from .drift import Drift
from .errors import Errors
from .events import Events, Regressors
from .level import Level, SplineShape
from .limits import PriceLimits
from .prices import PriceEffects, PriceSpread
from .return_terms import Leverage, MeanRegressors, ReturnMean, VolatilityRegressors
from .returns import Returns
from .score_limit import ScoreLimit
from .shape import LearningShape, Offsets
from .special_days import SpecialDays, SpecialSpread
from .zeros import ConstantZeros, MovingZeros

COMPONENTS: list[type[Component]] = [
    Level,
    SplineShape,
    Drift,
    Autoregression,
    Errors,
    ScoreLimit,
    ConstantZeros,
    MovingZeros,
    Events,
    Regressors,
    LearningShape,
    EdgeGains,
    OvernightDecay,
    VaryingDispersion,
    MovingDispersion,
    CalendarEffects,
    SpecialDays,
    SpecialSpread,
    Bursts,
    PriceEffects,
    PriceSpread,
    PriceLimits,
    Offsets,
    Returns,
    Leverage,
    ReturnMean,
    VolatilityRegressors,
    MeanRegressors,
]


_BUILT_IN = frozenset(COMPONENTS)


def register[Kind: type](kind: Kind) -> Kind:
    """Make a component or a law of yours known, in the place of an earlier one of the same name.

    A model uses a component whose `switch` is among its `components`, and the law whose `name` is
    its `errors`.

    Parameters
    ----------
    kind
        A subclass of `Component`, `Law` or `CountLaw`.

    Returns
    -------
    type
        The same class, so that this can be a decorator.
    """
    if is_users_law(kind):
        _require_plain_shapes(kind)
        register_law(kind)
    else:
        _register_component(kind)
    return kind


def _require_plain_shapes(law: Any) -> None:
    is_list = isinstance(law.shapes, list | tuple)
    if not (is_list and all(isinstance(x, Parameter) and not x.dim for x in law.shapes)):
        raise InputError(
            f"The `shapes` of {law.__name__} are a list of single parameters, such as "
            '[log_normal("alpha", 1.0, 0.5)].'
        )
    if len({shape.name for shape in law.shapes}) < len(law.shapes):
        raise InputError(f"Two shapes of {law.__name__} have the same name.")


def _register_component(kind: Any) -> None:
    is_component = isinstance(kind, type) and issubclass(kind, Component)
    if not (is_component and isinstance(switch := getattr(kind, "switch", None), str)):
        raise InputError(
            "register takes a subclass of Component whose `switch` is its name, or one of Law or "
            "CountLaw."
        )
    if switch in {*Specification.model_fields, *dir(Specification), "kind", "name", "fit"}:
        raise InputError(f"{switch!r} is a setting of the model already. Choose another switch.")
    if earlier := registered().get(switch):
        COMPONENTS[COMPONENTS.index(earlier)] = kind
    else:
        COMPONENTS.append(kind)


def registered() -> dict[str, type[Component]]:
    """Users' components, by their switches."""
    own = (kind for kind in COMPONENTS if kind not in _BUILT_IN)
    return {getattr(kind, "switch", kind.__name__): kind for kind in own}


def require_registered(names: Iterable[str]) -> None:
    if missing := [name for name in names if name not in registered()]:
        raise Unregistered(
            f"The component {', '.join(map(repr, missing))} is not registered. Run or import the "
            "code that defines it first. No file holds the code of a component."
        )


def components_of(on: Setting) -> tuple[Component, ...]:
    return tuple(component for kind in COMPONENTS for component in kind.of(on))

"""The model's components, one to a file. Their order here is that of the table of estimates."""

from .autoregression import Autoregression, EdgeGains, OvernightDecay
from .bursts import Bursts
from .calendar import CalendarEffects
from .component import Component, Setting
from .dispersion import MovingDispersion, VaryingDispersion
from .drift import Drift
from .errors import Errors
from .events import Events, Regressors
from .level import Level, SplineShape
from .prices import PriceEffects
from .shape import LearningShape, Offsets
from .special_days import SpecialDays, SpecialSpread
from .zeros import ConstantZeros, MovingZeros

COMPONENTS: list[type[Component]] = [
    Level,
    SplineShape,
    Drift,
    Autoregression,
    Errors,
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
    Offsets,
]


def components_of(on: Setting) -> tuple[Component, ...]:
    return tuple(component for kind in COMPONENTS for component in kind.of(on))

"""The nine error families, as restrictions of three."""

from dataclasses import dataclass, field
from enum import IntEnum


class Parent(IntEnum):
    """The law of z = nu log(error)."""

    GB2 = 0  # the logit of a Beta(xi, zeta) variable
    GENERALISED_GAMMA = 1  # the log of a Gamma(xi) variable
    LOG_NORMAL = 2  # standard normal, with nu = 1 / sigma


@dataclass(frozen=True)
class Family:
    parent: Parent
    shapes: tuple[str, ...]  # the free shape parameters
    pinned: dict[str, float] = field(default_factory=dict)


# A shape that the parent lacks is pinned at 0, so that one formula for the lowest score,
# -nu xi, serves all. The log-normal's score has no lower bound, and gets 0 in its place.
FAMILIES = {
    "gb2": Family(Parent.GB2, ("nu", "xi", "zeta")),
    "burr": Family(Parent.GB2, ("nu", "zeta"), {"xi": 1.0}),
    "log-logistic": Family(Parent.GB2, ("nu",), {"xi": 1.0, "zeta": 1.0}),
    "lomax": Family(Parent.GB2, ("zeta",), {"nu": 1.0, "xi": 1.0}),
    "generalised-gamma": Family(Parent.GENERALISED_GAMMA, ("nu", "xi"), {"zeta": 0.0}),
    "gamma": Family(Parent.GENERALISED_GAMMA, ("xi",), {"nu": 1.0, "zeta": 0.0}),
    "weibull": Family(Parent.GENERALISED_GAMMA, ("nu",), {"xi": 1.0, "zeta": 0.0}),
    "exponential": Family(Parent.GENERALISED_GAMMA, (), {"nu": 1.0, "xi": 1.0, "zeta": 0.0}),
    "log-normal": Family(Parent.LOG_NORMAL, ("sigma",), {"xi": 0.0, "zeta": 0.0}),
}

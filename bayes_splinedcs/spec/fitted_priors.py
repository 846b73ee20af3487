"""The priors under which a fit was made. Its file keeps them, because defaults change."""

import json
from collections.abc import Iterator, Mapping
from functools import lru_cache
from math import log, sqrt
from typing import Any

from pydantic_core import from_json

from ..data import VolumeData
from ..distributions.gb2 import GB2
from ..storage.group import Group
from .base import FrozenDict
from .design import Design
from .priors import Prior
from .specification import Specification

type Unknown = Mapping[str, str]  # parameters whose prior a fit cannot evaluate, and why


def stated_priors(design: Design) -> dict[str, Prior]:
    return {key: prior for parameter in design.free for key, prior in parameter.priors.items()}


def priors_group(design: Design, unknown: Unknown) -> Group:
    # A prior on a fixed parameter is kept too, since naming one can switch its component on.
    priors = design.spec.priors | stated_priors(design)
    stated = {key: prior.model_dump() for key, prior in priors.items()}
    return Group(attrs={"stated": json.dumps(stated), "unknown": json.dumps(dict(unknown))})


def restored_design(
    spec: Specification, sample: VolumeData, group: Group | None
) -> tuple[Design, Unknown]:
    """The design of a saved fit, from its `priors_group` if its file is new enough to have one."""
    if group is not None:
        priors = {key: _as_saved(**p) for key, p in from_json(group.attrs["stated"]).items()}
        stated = spec.model_copy(update={"priors": priors})
        return Design(stated, sample), json.loads(group.attrs["unknown"])
    spec = spec.replace(default_priors="firm")
    flat = dict.fromkeys(spec.priors, Prior("Flat"))
    outline = Design(spec.replace(priors=flat), sample)
    averaged = {
        name: "an earlier release did not condition it on the constraints. Fit again"
        for name, prior in spec.priors.items()
        if outline.parameters[name].directions is not None
        and (len(prior.laws()) > 1 or prior.arguments.get("mu", 0))
    }
    former = {name: prior for name, prior in _first_defaults(outline) if name in outline.parameters}
    priors = former | spec.priors | {name: flat[name] for name in averaged}
    return Design(spec.replace(priors=priors), sample), averaged


def _as_saved(distribution: str, **arguments: Any) -> Prior:
    """It was checked when it was made, and checking again would be most of the time to load."""
    pairs = [(key, tuple(x) if isinstance(x, list) else x) for key, x in arguments.items()]
    return _unchecked(distribution, *pairs)


@lru_cache(maxsize=256)  # the symbols of a universe have many of their priors in common
def _unchecked(distribution: str, *arguments: tuple[str, Any]) -> Prior:
    return Prior.model_construct(distribution=distribution, arguments=FrozenDict(dict(arguments)))


def _first_defaults(design: Design) -> Iterator[tuple[str, Prior]]:
    """The defaults behind files that hold no priors, wherever today's differ from them."""
    scales, spread = design.scales, sqrt(design.scales.variance)
    nu = (1.2 if isinstance(design.law, GB2) else 0.8) / spread
    yield "nu", Prior("LogNormal", mu=log(nu), sigma=1.0)
    yield "sigma", Prior("LogNormal", mu=log(spread), sigma=1.0)
    yield "gamma", Prior("Normal", mu=0.0, sigma=1.5)
    level = scales.opening_level if design.spec.level else scales.centre
    yield "omega", Prior("Normal", mu=level, sigma=2.0)
    share = scales.zero_share
    yield "zero_logit", Prior("Normal", mu=log(share / (1 - share)), sigma=2.0)
    yield "zero_slope", Prior("Normal", mu=-1.5, sigma=1.5)
    yield "p_zero", Prior("Beta", alpha=1.5, beta=1.5)

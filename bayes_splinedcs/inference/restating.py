"""A fit in other shares, after a split. Of all its parameters, only omega has units."""

import json
from typing import Any

import numpy as np

from ..data import VolumeData
from ..errors import InputError
from ..spec.priors import Prior
from ..spec.specification import Specification
from ..storage.group import Group, Groups

_LOCATIONS = {"Cauchy": "alpha", "Flat": None, "Uniform": None} | dict.fromkeys(
    ("Normal", "TruncatedNormal", "StudentT", "Laplace", "Logistic"), "mu"
)


def in_other_shares[S: Specification](
    spec: S, groups: Groups, sample: VolumeData, factor: float
) -> tuple[S, Groups]:
    """The model and the groups of a fit, for a `sample` whose volume has grown by `factor`."""
    if spec.grain and factor != 1:
        raise InputError(
            f"A model with {spec.errors} errors cannot be restated for a split, since its volume "
            "would no longer be whole. Fit it again, to the days after the split."
        )
    shift = float(np.log(factor))
    # The likelihood of returns alone has no volume in it.
    n_traded = 0 if spec.returns == "alone" else int((sample.bins.volume > 0).sum())
    return shifted_model(spec, shift), shifted_groups(groups, shift, n_traded)


def shifted_model[S: Specification](spec: S, shift: float) -> S:
    changes: dict[str, Any] = {}
    for setting in ("fixed", "values"):
        if "omega" in (values := getattr(spec, setting)):
            changes[setting] = values | {"omega": _only(values["omega"]) + shift}
    if "omega" in spec.priors:
        changes["priors"] = spec.priors | {"omega": _shifted_prior(spec.priors["omega"], shift)}
    return spec.replace(**changes)


def shifted_groups(groups: Groups, shift: float, n_traded: int) -> Groups:
    """The groups of a fit file, once the log of each of `n_traded` volumes has risen by `shift`."""
    posterior, estimates, priors = (
        groups[name].to_dataset() for name in ("posterior", "estimates", "priors")
    )
    places = [name for name in ("estimate", "q05", "q95") if name in estimates]
    estimates = estimates.assign(estimates[places] + shift * (estimates["parameter"] == "omega"))
    facts = json.loads(groups["estimates"].attrs["facts"])
    facts["log_likelihood"] -= n_traded * shift
    stated = json.loads(priors.attrs["stated"])
    if "omega" in stated:
        stated["omega"] = _shifted_prior(Prior(**stated["omega"]), shift).model_dump()
    shifted = {
        "posterior": Group.of(posterior.assign(omega=posterior["omega"] + shift)),
        "estimates": Group.of(estimates.assign_attrs(facts=json.dumps(facts))),
        "priors": Group.of(priors.assign_attrs(stated=json.dumps(stated))),
    }
    # A split changes prices too. With no stored states, the fit filters its sample again.
    stale = ["filter"] * any(name.endswith("_close") for name in groups["filter"]["entry"])
    return {name: group for name, group in groups.items() if name not in stale} | shifted


def _shifted_prior(prior: Prior, shift: float) -> Prior:
    if prior.distribution not in _LOCATIONS:
        raise InputError(f"A split moves omega, and its prior {prior} cannot follow. Fit again.")
    location = _LOCATIONS[prior.distribution]
    arguments = ({location: 0.0} if location else {}) | prior.arguments
    moved = {k: _only(v) + shift for k, v in arguments.items() if k in (location, "lower", "upper")}
    return Prior(prior.distribution, **arguments | moved)


def _only(value: float | tuple[float, ...]) -> float:
    return value[0] if isinstance(value, tuple) else value

"""The priors of a fit in words. They are read off the fit, since its model may now give others."""

from collections.abc import Sequence
from dataclasses import replace

from ..spec.design import Design
from ..spec.inventory import default_parameters
from ..spec.parameter import Parameter, split_key
from .fit_groups import Stored

_MOST_NAMED = 6


def named_priors(stored: Stored) -> str:
    """Such as "weak; the model's own for kappa_star"."""
    design = stored.design
    if not design.free:
        return "none, since every parameter is fixed"
    if stored.method == "ml":
        kept = [parameter.name for parameter in design.free if parameter.shrinkage]
        return f"none, but for those that shrink {_listed(kept)}" if kept else "none"

    unknown = [p.name for p in design.free if p.name in stored.unknown_priors]
    if len(unknown) == len(design.free):
        return "unknown"
    inherited = design.spec.inherited_priors(design)
    rest = [p for p in design.free if p.name not in unknown and p.name not in inherited]
    defaults, departures = _nearest_defaults(design, rest)
    stated = {split_key(key)[0] for key in stored.model.priors}
    exceptions = {
        "the model's own": [name for name in departures if name in stated],
        "those saved with the fit": [name for name in departures if name not in stated],
        "unknown": unknown,
    }

    clauses = [f"{source} for {_listed(names)}" for source, names in exceptions.items() if names]
    usual = [parameter.name for parameter in rest if parameter.name not in departures]
    if usual:
        clauses.insert(0, f"{defaults} for {_listed(usual)}" if inherited else defaults)
    if inherited:
        clauses.insert(0, "the population's")
    return "; ".join(clauses)


def _nearest_defaults(design: Design, parameters: Sequence[Parameter]) -> tuple[str, list[str]]:
    """The set, weak or firm, that most of the parameters have, and those that depart from it."""
    stated, other = ("weak", "firm") if design.spec.has_weak_priors else ("firm", "weak")
    from_stated = _departures(design, parameters, stated)
    from_other = _departures(design, parameters, other) if from_stated else []
    if len(from_other) < len(from_stated):
        return other, from_other
    return stated, from_stated


def _departures(design: Design, parameters: Sequence[Parameter], defaults: str) -> list[str]:
    spec = design.spec.model_copy(update={"default_priors": defaults})
    usual = {p.name: p.prior for p in default_parameters(replace(design.setting, spec=spec))}
    return [
        parameter.name
        for parameter in parameters
        if parameter.element_priors or not parameter.prior.is_close_to(usual.get(parameter.name))
    ]


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(names[:_MOST_NAMED])
    n_more = len(names) - _MOST_NAMED
    return f"{shown} and {n_more} more" if n_more > 0 else shown

"""What a user adds to the PyMC model, and the record of it that travels with the draws."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import ancestors
from pytensor.raise_op import CheckAndRaise

from ..arrays import Tensor
from ..data import Bins, VolumeData
from ..distributions.registry import BUILT_IN
from ..errors import InputError, unknown
from ..spec.design import Design
from ..spec.fitted_priors import stated_priors
from ..spec.specification import Specification
from .posterior import DESCRIPTION, TERM, digest_of, structure_of, with_free_tail_index


@dataclass(frozen=True, eq=False)
class Extension:
    name: str = ""
    given: Mapping[str, Tensor] = field(default_factory=dict)  # by the key that the user chose
    log_scale: Tensor = None

    @classmethod
    def checked(
        cls, design: Design, n_bins: int, name: str, parameters: Mapping[str, Any], log_scale: Any
    ) -> Self:
        """Every mistake shows here, before anything is added to the user's model."""
        free = {key: p for p in design.free for key in (p.name, p.free_name)}
        given = {}
        for key, value in parameters.items():
            if key not in free:
                raise unknown("free parameter", key, free)
            parameter = free[key]
            if key != parameter.name and parameter.name in parameters:
                raise InputError(f"Give {parameter.name} or {key}, not both.")
            labels = design.axes[key][1] if parameter.dim else None
            each = f"a value for each of {', '.join(labels)}" if labels else "one value"
            given[key] = _tensor(key, value, (len(labels),) if labels else (), each)
        if log_scale is not None:
            each = f"a value for each of the {n_bins:,} bins, missing ones included"
            log_scale = _tensor("log_scale", log_scale, (n_bins,), each)
        extension = cls(name, given, log_scale)
        extension._require_unused_names(design)
        return extension

    def free_values(self, design: Design) -> dict[str, Tensor]:
        """The user's stand-ins, by the names of the free values. A whole vector is projected."""
        free = {}
        for p in design.free:
            if p.name in self.given:
                free[p.free_name] = p.free_part(of_size(p.name, self.given[p.name], p.size))
            elif p.free_name in self.given:
                free[p.free_name] = of_size(p.free_name, self.given[p.free_name], p.n_free)
        return free

    def leave_record(self, design: Design, bins: Bins) -> None:
        """Put into the open model what `sample` and `from_posterior` must know.

        It goes where every sampler passes it on.
        """
        model, sources = pm.modelcontext(None), []
        if self.log_scale is not None:
            behind = set(ancestors([self.log_scale]))
            sources = [v.name for v in model.root.free_RVs if v in behind] or ["fixed numbers"]
            # The posterior alone must tell too, so the term's size goes there, labelled with them.
            model.add_coord(dim := model.name_for("term_in"), [", ".join(sources)])
            pm.Deterministic(TERM, pt.sqrt((self.log_scale**2).mean())[None], dims=dim)
        record = {
            "structure": structure_of(design),
            "digest": digest_of(design, bins),
            "priors": {key: prior.model_dump() for key, prior in stated_priors(design).items()},
            "given": [p.name for p in design.free if self.given.keys() & {p.name, p.free_name}],
            "log_scale": sources,
        }
        text = np.frombuffer(json.dumps(record).encode(), np.uint8).copy()
        model.register_data_var(pytensor.shared(text, name=model.name_for(DESCRIPTION)))

    def _require_unused_names(self, design: Design) -> None:
        outer = pm.Model.get_context(error_if_none=False)
        if outer is None:
            return
        for key in ("volume", *design.parameters, *design.axes):
            full = outer.name_for(f"{self.name}::{key}" if self.name else key)
            taken = outer.root.named_vars.get(full)
            if taken is not None and taken is not self.given.get(key):
                raise InputError(
                    f"The enclosing model already has a variable {full}. Give each call of "
                    "to_pymc a `name` of its own, or pass the variable in `parameters`."
                )


def design_for(spec: Specification, sample: VolumeData, parameters: Mapping[str, Any]) -> Design:
    """The design in which the user's `parameters` are free. A tail index takes zeta's place."""
    if "tail_index" not in parameters:
        return Design(spec, sample)
    able = [name for name, law in BUILT_IN.items() if "zeta" in law.shapes]
    if spec.errors not in able:
        raise InputError(
            f"tail_index takes the place of zeta, and {spec.errors} errors have no free zeta. "
            f"These families have one: {', '.join(able)}."
        )
    if "tail_index" in spec.fixed:
        raise InputError("tail_index is fixed in the model, so it cannot be in `parameters` too.")
    places = {"`parameters`": parameters, "`fixed`": spec.fixed, "`priors`": spec.priors}
    for place, names in places.items():
        if "zeta" in names:
            raise InputError(
                f"tail_index, which is nu times zeta, replaces zeta. Take zeta out of {place}."
            )
    return Design(with_free_tail_index(spec), sample)


def of_size(key: str, tensor: Tensor, size: int) -> Tensor:
    """As a vector that is checked at each use, since `pm.set_data` can change its length."""
    if not tensor.ndim:
        return tensor[None]
    message = f"{key} takes {size:,} values. For data of another length, call to_pymc again."
    checked = CheckAndRaise(InputError, message)(tensor, pt.eq(tensor.shape[0], size))
    return checked.reshape((size,))


def volumes_in(model: pm.Model) -> Iterator[Tensor]:
    """The observed volume of each call of `to_pymc` that went into a model."""
    for name, variable in model.named_vars.items():
        if name.rpartition("::")[2] == DESCRIPTION and getattr(variable, "dtype", "") == "uint8":
            volume = model.named_vars.get(f"{name.removesuffix(DESCRIPTION)}volume")
            if volume in model.observed_RVs:
                yield volume


def _tensor(key: str, value: Any, shape: tuple[int, ...], wanted: str) -> Tensor:
    try:
        tensor = pt.as_tensor(value if hasattr(value, "owner") else np.asarray(value, float))
    except (TypeError, ValueError, NotImplementedError):
        raise InputError(f"{key} takes a PyMC variable or numbers, not {value!r}.") from None
    found = tuple(tensor.shape.eval(mode="FAST_COMPILE").tolist())
    if found != shape:
        raise InputError(f"{key} takes {wanted}, and got the shape {found}.")
    if not np.isfinite(getattr(tensor, "data", 0.0)).all():
        raise InputError(f"{key} has a value that is not finite.")
    return tensor

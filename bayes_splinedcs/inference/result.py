"""What estimation leaves behind, and its groups in the fit file."""

import json
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ..arrays import Floats, Named
from ..spec.design import Design
from ..storage.group import Group, Groups

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Estimation:
    posterior: Group  # one chain of one draw for a point estimate
    statistics: Group | None  # the sampler's
    table: pd.DataFrame
    facts: dict[str, Any]
    is_lone_maximum: bool = False  # the usual search found no other. Files do not keep this

    @classmethod
    def of(
        cls,
        design: Design,
        values: Named,
        statistics: "xr.Dataset | None",
        table: pd.DataFrame,
        facts: dict[str, Any],
    ) -> Self:
        chains = 1 if statistics is None else statistics.sizes["chain"]
        return cls(
            posterior=labelled_draws(design, values, chains),
            statistics=None if statistics is None else Group.of(statistics),
            table=table,
            facts=facts,
        )

    @classmethod
    def from_groups(cls, design: Design, groups: Groups) -> Self:
        estimates = groups["estimates"]
        return cls(
            posterior=_with_free_values(design, groups["posterior"]),
            statistics=groups.get("sample_stats"),
            table=pd.DataFrame(estimates.arrays, index=estimates["parameter"]),
            facts=json.loads(estimates.attrs["facts"]),
        )

    def groups(self) -> dict[str, Group]:
        columns = {str(name): column.to_numpy(float) for name, column in self.table.items()}
        columns["parameter"] = np.array(self.table.index, dtype=str)
        estimates = Group(
            variables={name: (("parameter",), column) for name, column in columns.items()},
            attrs={"facts": json.dumps(self.facts)},
            coords=("parameter",),
        )
        sampled = {} if self.statistics is None else {"sample_stats": self.statistics}
        return {"posterior": self.posterior, **sampled, "estimates": estimates}

    def datasets(self) -> "dict[str, xr.Dataset]":
        """The same groups, for ArviZ."""
        return {name: group.to_dataset() for name, group in self.groups().items()}

    @property
    def values(self) -> dict[str, Floats]:
        """Each parameter with shape (draws, size), chain after chain."""
        sizes = self.posterior.sizes
        n_draws = sizes["chain"] * sizes["draw"]
        return {name: x.reshape(n_draws, -1) for name, x in self.posterior.arrays.items()}


def labelled_draws(design: Design, values: Named, chains: int) -> Group:
    """Values of shape (draws, size), with the dims that ArviZ and the PyMC model use."""
    n_draws = len(values["omega"]) // chains
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    coords = {"chain": np.arange(chains), "draw": np.arange(n_draws)}
    for name, value in values.items():
        by_chain = np.array(value).reshape(chains, n_draws, -1)
        if name in design.axes:
            dim, labels = design.axes[name]
            coords[dim] = np.array(labels)
            variables[name] = ("chain", "draw", dim), by_chain
        else:
            variables[name] = ("chain", "draw"), by_chain[..., 0]
    for dim, coordinate in coords.items():
        variables[dim] = (dim,), coordinate
    return Group(variables, coords=tuple(coords))


def _with_free_values(design: Design, posterior: Group) -> Group:
    """`posterior` with each constrained vector's free values along the directions of `design`.

    Those are a matter of convention, which another release or another LAPACK need not share.
    """
    variables = dict(posterior.variables)
    for parameter in design.free:
        dims, stored = variables[parameter.free_name]
        free = parameter.free_part(posterior[parameter.name])
        if not np.allclose(stored, free, rtol=0, atol=1e-9 * np.abs(free).max()):
            variables[parameter.free_name] = dims, free
    return replace(posterior, variables=variables)

"""NUTS for any PyMC model, in coordinates whitened by its curvature, as `fit` runs it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from arviz_base import dict_to_dataset
from pymc.backends import arviz as to_arviz
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from ..arrays import Floats
from ..errors import ConvergenceWarning, InputError
from ..progress import stage
from . import diagnostics, nuts
from .extension import volumes_in
from .flat_model import Flattened
from .nuts_attempts import MOST_MODES, can_learn_a_mixture, run_nuts
from .optimise import find_mode
from .sampler_options import Options
from .straightened_model import EmbeddedModel, Straightened
from .thread_lanes import Objective, for_many

_REACH = 10.0  # the standard deviations in one unit of the optimiser's coordinates
_PILOT: dict[str, Any] = {"draws": 100, "tune": 150, "chains": 1, "cores": 1}
_PILOT |= {"adaptation": "low_rank", "maxdepth": 7}


def sample(
    model: pm.Model | None = None,
    draws: int = 1000,
    *,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Run NUTS on any PyMC model of continuous variables, in the way that `SplineDCS.fit` does.

    Chains that did not converge are returned with a `ConvergenceWarning`.

    Parameters
    ----------
    model
        The model. By default it is the one whose `with` block this call is in.
    draws
        How many draws each chain keeps.
    tune
        The steps with which each chain tunes the sampler before it draws.
    chains
        How many chains to run.
    cores
        How many cores to use. By default all are used.
    target_accept
        Nearer 1, NUTS takes shorter steps and diverges less. If it is left out, a run that does not
        converge is repeated with a higher one. A target of your own gets one run, with 500 tuning
        steps unless `tune` says otherwise.
    seed
        The same seed gives the same random draws.
    progress
        Whether to show what is being done.

    Returns
    -------
    xarray.DataTree
        The groups of `pm.sample`. `attrs["problems"]` says why it did not converge, if so.
    """
    options = Options(**{k: v for k, v in locals().items() if k in Options.model_fields})
    model = _continuous(model)
    coords, dims = to_arviz.coords_and_dims_for_inferencedata(model)
    labels: dict[str, Any] = {"coords": coords, "dims": dims, "inference_library": pm}
    posterior = xr.Dataset()

    def judge(points: Floats, divergences: int) -> list[str]:
        nonlocal posterior
        values = density.flattened(centre + unit * points)
        posterior = dict_to_dataset(flat.named(values), **labels)
        return _problems(posterior[[variable.name for variable in model.free_RVs]], divergences)

    def staged(title: str, total: int | None = None) -> Any:
        return stage(title, progress, total)

    with threadpool_limits(1, "blas"):
        with staged("Compiling"):
            members = EmbeddedModel.all_in(model)
            own = [variable for member in members for variable in member.variables.values()]
            flat = Flattened(model, list(volumes_in(model)), own)
            plain = Straightened(flat, members, rounded=False)
            density = Straightened(flat, members, rounded=True)
        with staged("Finding the mode"):
            points, unit = _modes(plain, members)
            centre, *rivals = map(density.from_plain, points)
        # Several members are always explored, each with a mixture of its own.
        blocks = [slice(0, len(centre))]
        if len(members) > 1:
            blocks = [each for each in density.blocks if each.stop > each.start]
        bent = len(members) > 1 or any(member.is_bent for member in members)
        if not rivals and not (bent and can_learn_a_mixture(blocks, options)):
            with staged("Exploring", _PILOT["tune"] + _PILOT["draws"]) as report:
                centre = _in_the_bulk(density, centre, unit, report, seed)
        modes = [(point - centre) / unit for point in (centre, *rivals)]
        rescaled = _Rescaled(density, centre, unit)
        run = run_nuts(rescaled, modes, bent, judge, options, staged, blocks)

    groups = {"posterior": posterior, "sample_stats": run.statistics}
    known = {"observed_data": to_arviz.find_observations, "constant_data": to_arviz.find_constants}
    for group, find in known.items():
        if arrays := find(model):
            groups[group] = dict_to_dataset(arrays, sample_dims=[], **labels)
    tree = xr.DataTree.from_dict(groups)
    tree.attrs["problems"] = " ".join(run.problems)
    if tree.attrs["problems"]:
        message = f"The chains did not converge. {tree.attrs['problems']}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return tree


def _continuous(model: pm.Model | None) -> pm.Model:
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if not isinstance(model, pm.Model):
        raise InputError("sample takes a PyMC model, such as `model.to_pymc(data)`.")
    model = model.root
    if discrete := [variable.name for variable in model.discrete_value_vars]:
        raise InputError(f"NUTS cannot draw the discrete {', '.join(discrete)}. Use pm.sample.")
    if not model.free_RVs:
        raise InputError("The model has no free variable to draw.")
    return model


def _modes(density: Straightened, members: Sequence[EmbeddedModel]) -> tuple[list[Floats], Floats]:
    """Where climbs lead from the modes that the members have alone, and each coordinate's unit."""
    users = density.blocks[0]
    start = np.concatenate([density.users_start, *(member.modes[0] for member in members)])
    if not np.isfinite(density(start)[0]):
        raise InputError("The model's density is not finite at its start. See `model.debug()`.")
    first, unit = _mode(density, start)
    unit[users.stop :] = 1.0  # as in `fit`
    modes = [first]
    # Each member's modes are weighed by themselves, so every combination need not be tried.
    for rank in range(1, min(MOST_MODES, max((len(each.modes) for each in members), default=0))):
        start = first.copy()
        for member, block in zip(members, density.blocks[1:], strict=True):
            if rank < len(member.modes):
                start[block] = member.modes[rank]
        if np.isfinite(density(start)[0]):
            modes.append(_mode(density, start)[0])
    return modes, unit


def _mode(objective: Objective, start: Floats) -> tuple[Floats, Floats]:
    """The mode, and each coordinate's unit there.

    A hierarchy in its centred form has no mode, only a spike where the groups are all alike. Then
    the model's own start is the better place.
    """
    first_unit = _units(objective, start)
    scaled = _Rescaled(objective, start, first_unit)
    wall = 1e4 - scaled(0 * start)[0]  # finite, so that a line search backs off from it

    def loss(x: Floats) -> tuple[float, Floats]:
        value, gradient = scaled(x)
        usable = -value < wall and np.isfinite(value) and np.isfinite(gradient).all()
        return (-value, -gradient) if usable else (wall, 0 * x)

    near = start + first_unit * minimize(loss, 0 * start, jac=True, method="L-BFGS-B").x
    unit = _units(objective, near)
    mode = find_mode(_Rescaled(objective, near, unit), 0 * near, 1, lambda done: None)
    return (near + unit * mode.point, unit) if mode.converged else (start, first_unit)


def _in_the_bulk(
    objective: Objective, mode: Floats, unit: Floats, report: Any, seed: int | None
) -> Floats:
    """The mean of a short chain. In a hierarchy the mode is far from it, and misleads."""
    pilot = nuts.sample(_Rescaled(objective, mode, unit), 0 * mode, report, seed=seed, **_PILOT)[0]
    centre = mode + unit * pilot.mean(axis=(0, 1))
    return centre if np.isfinite(objective(centre)[0]) else mode


def _units(objective: Objective, point: Floats) -> Floats:
    """About `_REACH` conditional standard deviations of each coordinate, whatever its size."""
    unit = np.ones(len(point))
    many = for_many(objective)
    for _ in range(4):
        moves = 1e-4 * np.diag(unit)
        changes = many(point - moves)[1] - many(point + moves)[1]
        curvature = np.nan_to_num(np.abs(np.diag(changes)) * unit / 2e-4, nan=np.inf)
        unit *= np.clip(_REACH / np.sqrt(np.where(curvature > 0, curvature, _REACH**2)), 1e-3, 30)
    return unit


@dataclass(frozen=True, eq=False)
class _Rescaled:
    objective: Objective
    origin: Floats
    unit: Floats

    @property
    def width(self) -> int:
        return getattr(self.objective, "width", 1)

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        value, gradient = self.objective(self.origin + self.unit * x)
        return value, self.unit * gradient

    def many(self, rows: Floats) -> tuple[Floats, Floats]:
        values, gradients = for_many(self.objective)(self.origin + self.unit * rows)
        return values, self.unit * gradients


def _problems(free: xr.Dataset, divergences: int) -> list[str]:
    tables = []
    for name, array in free.items():
        draws = np.moveaxis(array.to_numpy().reshape(*array.shape[:2], -1), -1, 0)
        columns = diagnostics.chain_diagnostics(draws) | {"sd": draws.std(axis=(1, 2))}
        tables.append(pd.DataFrame(columns, index=[name] * len(draws)))
    return diagnostics.sampler_problems(pd.concat(tables), divergences)

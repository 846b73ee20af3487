"""Draws from elsewhere, a file or another sampler, as the posterior of a fit."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..data import Bins, VolumeData
from ..errors import InputError
from ..forecasting.score_driven import Draws
from ..recursion.coefficients import series_of
from ..recursion.draws import LOG_LIKELIHOOD
from ..spec.components import Spline
from ..spec.design import Design
from ..spec.fitted_priors import Unknown
from ..spec.priors import Prior
from ..spec.specification import OF_RETURNS, Specification
from . import diagnostics, tables
from .coordinates import Coordinates
from .result import Estimation

DESCRIPTION, TERM = "description", "log_scale_term"  # variables that `to_pymc` leaves for this
MIN_DRAWS = 4
_NOT_STRUCTURE = {"name", "default_priors", "priors", "market", "values", "standard_errors"}


class Adopted(NamedTuple):
    design: Design
    estimation: Estimation
    problems: tuple[str, ...]
    unknown_priors: Unknown


def with_free_tail_index(spec: Specification) -> Specification:
    """In zeta's place, for a variable of the user's. The prior here only guides the starts."""
    return spec.replace(priors={"tail_index": Prior("LogNormal", mu=2.0, sigma=1.0), **spec.priors})


def structure_of(design: Design) -> dict[str, Any]:
    """The settings on which the likelihood and the ranges of the parameters depend."""
    settings = design.spec.model_dump(mode="json", exclude=_NOT_STRUCTURE)
    return settings | {"parameters": list(design.parameters)}


def digest_of(design: Design, bins: Bins) -> int:
    """A checksum of all that the likelihood reads from the data, events and regressors included."""
    series = series_of(design, bins)
    arrays: list[Any] = [bins.volume, series.slot, series.first, *series.features.values()]
    arrays += [
        values for name, values in series.inputs.items() if name not in ("log_volume", "fall")
    ]
    arrays += [bins.return_sign] * design.spec.asymmetry
    # Rounding forgives the last digits, in which the features of two machines may differ.
    rounded = (np.nan_to_num(np.round(array + 0.0, 9), nan=-1) + 0.0 for array in arrays)
    return crc32(b"".join(array.astype("<f4").tobytes() for array in rounded))


def adopt(spec: Specification, idata: Any, sample: VolumeData, name: str) -> Adopted:
    """The draws of the model that `to_pymc` made under `name`, checked against `sample`."""
    groups = _groups(idata, name)
    posterior = groups["posterior"]
    record = {}
    if DESCRIPTION in groups.get("constant_data", ()):
        record = json.loads(groups["constant_data"][DESCRIPTION].to_numpy().astype("u1").tobytes())
    _require_no_term(posterior, record)
    if "tail_index" in record.get("given", ()) and "zeta" in Design(spec, sample).parameters:
        spec = with_free_tail_index(spec)
    design = Design(spec, sample)
    if record:
        _require_same_structure(record["structure"], design)
        _require_same_data(record["digest"] == digest_of(design, sample.bins))
        design = Design(spec.replace(priors=spec.priors | record["priors"]), sample)
        unknown_priors = dict.fromkeys(record["given"], "it came from your own PyMC model")
    else:
        if "volume" in groups.get("observed_data", ()):
            seen = sample.bins.volume[sample.bins.observed]
            _require_same_data(np.array_equal(groups["observed_data"]["volume"], seen))
        _require_no_other_component(posterior, design, sample)
        reason = "the draws came without the constant_data of their PyMC model"
        unknown_priors = {parameter.name: reason for parameter in design.free}

    chains = posterior.sizes["chain"]
    values = _values(design, posterior, unknown_priors if record else {})
    statistics = _statistics(groups.get("sample_stats"), posterior)
    table = tables.posterior_table(design, values, chains)
    free = {p.free_name: values[p.free_name].mean(axis=0, keepdims=True) for p in design.free}
    at_mean = Draws(design, Coordinates(design).complete(free, 1)).at_start()
    facts: dict[str, Any] = {
        "method": "nuts",
        "sampler": "your sampler",
        "n_parameters": design.n_free,
        "log_likelihood": float(
            at_mean.record(sample.bins, LOG_LIKELIHOOD + 1)[1][LOG_LIKELIHOOD].sum()
        ),
        "seconds": dict.fromkeys(("compile", "optimize", "sample"), 0.0),
    }
    if not np.isfinite(facts["log_likelihood"]):
        raise InputError("These draws give the data no finite likelihood, so they are not its own.")
    problems = diagnostics.sampler_problems(table, int(statistics["diverging"].sum()))
    estimation = Estimation.of(design, values, statistics, table, facts)
    return Adopted(design, estimation, tuple(problems), unknown_priors)


def _groups(idata: Any, name: str) -> dict[str, xr.Dataset]:
    """Each group's variables of the model called `name`, without their prefix."""
    if isinstance(idata, xr.DataTree) and "posterior" in idata.children:
        groups = {key: node.to_dataset() for key, node in idata.children.items()}
    elif isinstance(idata, xr.DataTree | xr.Dataset):
        groups = {"posterior": idata if isinstance(idata, xr.Dataset) else idata.to_dataset()}
    else:
        raise InputError(
            f"from_posterior takes a sampler's DataTree, not a {type(idata).__name__}."
        )
    sizes = groups["posterior"].sizes
    if "chain" not in sizes or sizes.get("draw", 0) < MIN_DRAWS:
        raise InputError(
            f"A posterior needs the dims chain and draw, and at least {MIN_DRAWS} draws. For one "
            "point, give its values to the model as `fixed`."
        )
    prefixes = {str(key).rpartition("::")[0] for key in groups["posterior"].data_vars}
    named = sorted(p for p in prefixes - {""} if f"{p}::omega" in groups["posterior"])
    if name not in prefixes or (not name and named and "omega" not in groups["posterior"]):
        raise InputError(
            f"The draws hold no model with the name {name!r}. They hold "
            f"{', '.join(map(repr, named)) or 'none with a name'}."
        )
    for key in groups.keys() - {"sample_stats"}:
        parts = {each: str(each).rpartition("::") for each in groups[key].data_vars}
        own = {each: short for each, (prefix, _, short) in parts.items() if prefix == name}
        groups[key] = groups[key][list(own)].rename_vars(own)
    return groups


def _require_no_term(posterior: xr.Dataset, record: Mapping[str, Any]) -> None:
    sources = record.get("log_scale")
    if TERM in posterior:
        sources = posterior[posterior[TERM].dims[-1]].to_numpy().tolist()
    if sources:
        raise InputError(
            f"These draws come from a model with a log_scale term in {', '.join(sources)}. "
            "Forecasts cannot know its future values. If it is linear in something known ahead, "
            "add that by `data.with_regressors`, and pass your variable as the `coefficient`."
        )


def _require_same_data(same: bool) -> None:
    if not same:
        raise InputError(
            "The draws were made on other data. Pass the data that to_pymc had, and add later "
            "bars by `update`."
        )


def _require_same_structure(theirs: Mapping[str, Any], design: Design) -> None:
    for key, ours in structure_of(design).items():
        if theirs.get(key, ours) != ours:
            raise InputError(
                f"The draws come from a model with {key} = {theirs[key]}, and this one has {ours}."
            )


def _require_no_other_component(posterior: xr.Dataset, design: Design, sample: VolumeData) -> None:
    """With no record of their model, the names of the draws are all there is to go by."""
    switches = [key for key, value in design.spec if value is False]
    if not design.spec.returns:
        switches = [key for key in switches if key not in OF_RETURNS]
    richest = design.spec.replace(
        **dict.fromkeys(switches, True),
        errors="gb2",
        lot=None,
        ar=[{"order": 2, "asymmetry": True}] * (len(design.spec.ar) + 1),
        spline=(design.spec.spline or Spline()).replace(dynamic=True),
        zeros="constant",
        priors={},
        fixed={},
    )
    known = {"sigma", "overdispersion", "zero_logit", "kappa_event", "coefficient", "tail_index"}
    known |= Design(richest, sample).parameters.keys()
    ours = Coordinates(design).values(np.zeros((1, design.n_free)))
    if others := sorted(known & posterior.data_vars.keys() - ours.keys()):
        raise InputError(
            f"The draws hold {', '.join(others)}, which this model lacks and its forecasts would "
            "leave out. Use the model that made them."
        )


def _values(design: Design, posterior: xr.Dataset, given: Unknown) -> dict[str, Floats]:
    """Every parameter, of shape (draws, size). Those `given` to the model were projected by it."""
    free, n_draws = {}, posterior.sizes["chain"] * posterior.sizes["draw"]
    for parameter in design.free:
        if parameter.name in posterior:
            free[parameter.free_name] = parameter.free_part(
                _draws(design, posterior, parameter.name)
            )
        elif parameter.free_name in posterior:
            free[parameter.free_name] = _draws(design, posterior, parameter.free_name)
        else:
            raise InputError(
                f"The draws lack {parameter.name}. If it was held still, fix it here too."
            )
        drawn, (lower, upper) = free[parameter.free_name], parameter.domain
        if not (np.isfinite(drawn) & (lower <= drawn) & (drawn <= upper)).all():
            raise InputError(f"Some draws of {parameter.name} lie outside {lower:g} to {upper:g}.")
    values = Coordinates(design).complete(free, n_draws)
    derived = values.keys() - free.keys() - given.keys()
    for name in sorted(derived & posterior.data_vars.keys()):
        theirs = _draws(design, posterior, name)
        if not np.allclose(theirs, values[name], rtol=0, atol=1e-5 * np.abs(theirs).max()):
            raise InputError(
                f"The draws of {name} are not what this model makes of the others. They break a "
                "constraint or a fixed value, or come from another model."
            )
    return values


def _draws(design: Design, posterior: xr.Dataset, name: str) -> Floats:
    array = posterior[name].transpose("chain", "draw", ...)
    labels = design.axes[name][1] if name in design.axes else [""]
    found = array[array.dims[-1]].to_numpy().tolist() if array.ndim == 3 else [""]
    is_labelled = (
        array.ndim == 3
        and str(array.dims[-1]).rpartition("::")[2] == design.axes.get(name, [""])[0]
    )
    if (
        array.ndim > 3
        or len(found) != len(labels)
        or (is_labelled and list(map(str, found)) != labels)
    ):
        raise InputError(
            f"{name} has the elements {labels} in this model, and {found} in the draws."
        )
    return array.to_numpy().astype(float).reshape(-1, len(labels))


def _statistics(theirs: xr.Dataset | None, posterior: xr.Dataset) -> xr.Dataset:
    """The sampler's numbers for each draw. One that reports no divergences has none."""
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    kept = {"diverging": np.zeros(shape, bool)}
    if theirs is not None and {"chain", "draw"} <= theirs.sizes.keys():
        theirs = theirs.sel(chain=posterior["chain"], draw=posterior["draw"])
        kept |= {
            str(name): array.to_numpy()
            for name, array in theirs.items()
            if array.dims == ("chain", "draw") and array.dtype.kind in "fiub"
        }
    coords = {"chain": range(shape[0]), "draw": range(shape[1])}
    return xr.Dataset({name: (("chain", "draw"), array) for name, array in kept.items()}, coords)

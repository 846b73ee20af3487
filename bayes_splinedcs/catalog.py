"""Finding a model by name or file, and opening a saved fit."""

import csv
import fnmatch
import json
import os
import tomllib
import warnings
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from .data.saving import data_from_group
from .distributions.registry import require_law
from .errors import PACKAGE, InputError, Unregistered, unknown
from .files import PathLike
from .fits.fitted import Model
from .spec.equations import registered, require_registered
from .spec.implied_priors import implied_priors, switches_beyond_the_papers
from .spec.market_days import LEGACY
from .storage import records
from .storage.records import Record
from .universe.fits import UniverseFit

if TYPE_CHECKING:
    from .inference.model import SplineDCS

type ModelLike = Model | PathLike

# Files name a kind, never a class, so opening one cannot run code of its choosing.
_KINDS = {
    "spline-dcs": (".inference.model", "SplineDCS"),
    "pooled": (".pooling.model", "Pooled"),
    "rolling-mean": (".baselines.rolling_mean", "RollingMean"),
    "cmem": (".baselines.cmem", "CMEM"),
    "kalman": (".baselines.kalman", "Kalman"),
    "arma": (".baselines.arma", "ARMA"),
    "boosted": (".baselines.boosting.model", "Boosted"),
    "twap": (".baselines.twap", "TWAP"),
}
DEFAULT_MODEL = "adaptive"
FIRST_MODELS = (DEFAULT_MODEL, "pooled", "static", "dynamic", "rolling-mean")
# Patterns of names. A model is in the first group that it matches.
_GROUPS = {
    "Start here": FIRST_MODELS,
    "For special needs": ("corrected", "returns", "joint", "pooled-joint", "counts", "lots"),
    "Variants of the papers' model": ("static-firm", "dynamic-firm", "weekly*"),
    "Peers, to compare with": ("twap", "kalman", "arma", "boosted", "cmem*"),
    "As published, with the papers' estimates": ("ibm-*", "fx-*"),
    "Others": ("*",),
}
SHARED = "shared.nc"  # in a batch's folder, what its symbols share
FAILED = (
    "failed.json"  # beside the fit of an earlier run: its symbol, and why that has since failed
)
_FIRST_FORMAT_WITH_WEAK_PRIORS = 3


def list_models() -> list[str]:
    """List the models that come with the package.

    Returns
    -------
    list of str
        The names that `load_model` knows.
    """
    return sorted(path.stem for path in models_folder().glob("*.toml"))


def grouped_models() -> dict[str, list[str]]:
    """The named models under their headings, with those to start with first."""
    ungrouped = list_models()
    groups: dict[str, list[str]] = {}
    for heading, patterns in _GROUPS.items():
        for pattern in patterns:
            for name in fnmatch.filter(ungrouped, pattern):
                groups.setdefault(heading, []).append(name)
                ungrouped.remove(name)
    return groups


def description_of(name: str) -> str:
    """The first line of comment in a named model's file."""
    lines = (models_folder() / f"{name}.toml").read_text(encoding="utf-8").splitlines()
    comment = next((line for line in lines if line.startswith("#")), "")
    return comment.strip("#: ")


@overload
def load_model(
    name: Literal[
        "adaptive",
        "static",
        "dynamic",
        "weekly",
        "weekly-restricted",
        "joint",
        "returns",
        "counts",
        "lots",
    ] = ...,
) -> "SplineDCS": ...
@overload
def load_model(name: PathLike) -> Any: ...
def load_model(name: PathLike = DEFAULT_MODEL) -> Any:
    """Get a model by its name, or from a file.

    Parameters
    ----------
    name
        One of `list_models`, or the path of a TOML file.

    Returns
    -------
    SplineDCS
        The model, or a peer if the name is a peer's.

    Examples
    --------
    >>> sd.load_model("dynamic").spline.dynamic
    True
    """
    path = models_folder() / f"{name}.toml" if name in list_models() else Path(name).expanduser()
    if not path.is_file():
        if path.suffix == ".toml":
            raise InputError(f"There is no model file at {path}.")
        raise unknown("model", str(name), list_models())
    try:
        settings = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        model = _build({"name": path.stem, **settings})
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, OSError, InputError) as error:
        raise InputError(f"{path.name}: {error}") from None
    if "default_priors" not in settings and getattr(model, "has_weak_priors", False):
        return _as_its_file_implies(model, path)
    return model


def _as_its_file_implies(model: "SplineDCS", path: Path) -> "SplineDCS":
    """A file has no date, so one that once meant firm priors keeps them, and is asked to say so."""
    switches = switches_beyond_the_papers(dict(model))
    if not switches:
        return model
    warnings.warn(
        f"{path.name} has {', '.join(switches)} and does not state its default_priors, so it keeps "
        'the firm ones that such a file has always had. Add default_priors = "firm" or "weak".',
        skip_file_prefixes=(PACKAGE,),
    )
    return model.replace(default_priors="firm")


def as_model(model: ModelLike) -> Model:
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"A model is a name, a path or a Model, not a {type(model).__name__}.")
    return load_model(model)


def load_fit(path: PathLike) -> Any:
    """Open a saved fit. No code from the file is run.

    Parameters
    ----------
    path
        A file that `save` wrote, or a batch's folder.

    Returns
    -------
    Fit or UniverseFit
        The fit, with its data and its updates.
    """
    if (folder := Path(path).expanduser()).is_dir():
        return _load_folder(folder)
    with records.opened(path) as (record, origin):
        model = _restore(record.model, origin.format_version)
        if isinstance(record, Record):
            return replace(model.from_record(record), origin=origin)
        shared, fits, unfitted = record.shared, {}, {}
        for symbol, own in record.symbols.items():
            if symbol in record.unfitted:
                unfitted[symbol] = data_from_group(own.groups["sample"])
            else:
                whole = own._replace(groups={**(shared or {}), **own.groups})
                its_model = _restore(own.model, origin.format_version) if own.model else model
                fits[symbol] = its_model.from_record(whole)
        empty = UniverseFit(model, {}, {}) if shared is None else model.restore_universe(shared)
        return type(empty)(empty.shared, fits, record.failed, unfitted, record.method, origin)


def _load_folder(folder: Path) -> UniverseFit:
    """A symbol that failed in the batch, or whose file is damaged, is listed as failed."""
    fits, failed = [], {}
    if (status := folder / "status.csv").is_file():
        rows = csv.DictReader(status.read_text(encoding="utf-8", errors="replace").splitlines(True))
        failed = {row["symbol"]: row["message"] for row in rows if row.get("status") == "failed"}
    learnt = load_fit(folder / SHARED) if (folder / SHARED).is_file() else None
    for path in sorted(folder.glob("symbols/*/fit.nc")):
        if path.with_name(FAILED).is_file():
            failed |= _failure_in(path.with_name(FAILED))
            continue
        try:
            fit = load_fit(path)
            fits.append(fit if learnt is None else learnt.shared.adopted(fit))
        except InputError as error:
            failed[path.parent.name] = str(error)
    if not fits and any(folder.glob(f"symbols/*/{FAILED}")):
        symbol, reason = next(iter(failed.items()))
        raise InputError(f"Every symbol of the batch in {folder} has failed. {symbol}: {reason}")
    if not fits:
        raise InputError(f"There is no fit file at {folder}, nor a batch's fits inside it.")
    if learnt is None or all(fit.model != learnt.model for fit in fits):  # a later run's
        return UniverseFit.of(fits, failed)
    return learnt.of(fits, failed, learnt.shared)


def _failure_in(path: Path) -> dict[str, str]:
    try:
        failure = json.loads(path.read_bytes())
        return {failure["symbol"]: failure["message"]}
    except (OSError, ValueError, LookupError, TypeError):
        return {path.parent.name: "It failed in a later run than that of its fit."}


def _build(settings: Any) -> Any:
    return _class_of(settings)(**settings)


def _restore(settings: Any, format_version: int) -> Any:
    """A saved fit's model. Settings that its kind lacks are those of a user's subclass."""
    kind = _class_of(settings)
    own = settings.keys() - kind.model_fields.keys()
    if any(settings.get(key) for key in ("calendar_effects", "special_days")):
        settings = {"market_days": LEGACY} | settings
    if "default_priors" in kind.model_fields and not settings.get("default_priors"):
        all_firm = format_version < _FIRST_FORMAT_WITH_WEAK_PRIORS
        settings = settings | {"default_priors": "firm" if all_firm else implied_priors(settings)}
    if settings.get("returns") and "price_gaps" not in settings:
        settings = settings | {"price_gaps": "ignored", "return_regressors": []}
    if "components" in kind.model_fields:
        require_law(settings.get("errors", "gb2"))
        switches = [key for key in own if settings[key] is True]
        # One that is true may be an option, if it stands beside a registered component's switch.
        needed = [] if own & registered().keys() else switches
        require_registered([*settings.get("components", ()), *needed])
    # The file chooses among classes that this program has defined, the latest first.
    heirs = [
        heir
        for heir in _heirs(kind)[::-1]
        if heir.model_fields.keys() == own | set(kind.model_fields)
    ]
    if own and not heirs:
        raise Unregistered(
            f"The fit's model has the settings {', '.join(sorted(own))}, of a subclass that is not "
            "defined. Run or import the code that defines it first, or upgrade bayes_splinedcs."
        )
    return (heirs[0] if own else kind)(**settings)


def _heirs(kind: Any) -> list[Any]:
    return [each for heir in kind.__subclasses__() for each in (heir, *_heirs(heir))]


def _class_of(settings: Any) -> Any:
    kind = settings.get("kind", "spline-dcs")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise unknown("kind", kind, _KINDS)
    module, name = _KINDS[kind]
    return getattr(import_module(module, __package__), name)


def models_folder() -> Path:
    """models/ lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parent
    return package / "models" if (package / "models").is_dir() else package.parent / "models"

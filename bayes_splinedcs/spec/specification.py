"""Everything that can be said about a spline-DCS model before it meets data."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from ..distributions.lots import WholeLots
from ..distributions.registry import law_named
from ..errors import InputError
from .base import Description
from .components import AR, Market, Spline
from .market_days import LEGACY, Legacy, MarketDays
from .priors import Prior

type Values = dict[str, float | tuple[float, ...]]

# What a model of returns alone has in the place of a model of volume.
_NO_VOLUME = {"level": False, "ar": (), "events": False, "regressors": False}
OF_RETURNS = ("return_leverage", "return_errors", "return_mean", "return_regressors", "price_gaps")


class Specification(Description):
    """The settings of `SplineDCS`. docs/model.md gives their equations."""

    errors: str = "gb2"
    lot: PositiveFloat | None = Field(None, exclude_if=lambda lot: lot is None)
    score_limit: PositiveFloat | None = Field(None, exclude_if=lambda limit: limit is None)
    zeros: Literal["none", "constant", "moving"] = "constant"
    level: bool = True
    drift: bool = False
    negative_gains: bool = False  # kappa_mu, kappa_beta and kappa_eta may be estimated below zero
    ar: tuple[AR, ...] = (AR(order=2), AR(order=1))
    spline: Spline | None = Spline()
    events: bool = True  # used if the data carry any
    regressors: bool = True  # likewise

    offsets: bool = False
    learning_shape: bool = False
    varying_dispersion: bool = False
    moving_dispersion: bool = False
    edge_gains: bool = False
    overnight_decay: bool = False
    calendar_effects: bool = False
    special_days: bool = False
    bursts: bool = False
    price_limits: bool = Field(False, exclude_if=lambda on: not on)
    unusual_days: bool = Field(False, exclude_if=lambda on: not on)
    prices: tuple[Literal["extremes", "range", "return", "gap", "surge"], ...] = ()
    returns: Literal["joint", "alone"] | None = Field(None, exclude_if=lambda kind: kind is None)
    return_leverage: bool = Field(False, exclude_if=lambda on: not on)
    return_errors: Literal["t", "skewed-t"] = Field("t", exclude_if=lambda name: name == "t")
    return_mean: bool = Field(False, exclude_if=lambda on: not on)
    return_regressors: tuple[Literal["volatility", "mean"], ...] | None = Field(
        None, exclude_if=lambda parts: parts is None
    )
    # With returns, None becomes "spanned" at once. A saved model that lacks it is an older one.
    price_gaps: Literal["spanned", "ignored"] | None = Field(None, exclude_if=lambda x: x is None)
    market_days: MarketDays | Legacy = MarketDays()
    components: tuple[str, ...] = Field((), exclude_if=lambda names: not names)  # registered ones

    # None becomes `usual_priors` at once, so a saved model always states its own.
    default_priors: Literal["weak", "firm"] | None = None
    usual_priors: ClassVar[str] = "weak"
    priors: dict[str, Prior] = Field(default_factory=dict)
    fixed: Values = Field(default_factory=dict)

    # For simulation, and to compare with a paper. They play no part in a fit.
    market: Market = Market()
    values: Values = Field(default_factory=dict)
    standard_errors: Values = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _as_returns_imply(cls, settings: Any) -> Any:
        if not isinstance(settings, Mapping):
            return settings
        returns, gaps = settings.get("returns"), settings.get("price_gaps")
        implied = _NO_VOLUME if returns == "alone" else {}
        return implied | dict(settings) | {"price_gaps": (gaps or "spanned") if returns else None}

    @field_validator("errors")
    @classmethod
    def _family_exists(cls, errors: str) -> str:
        return law_named(errors).name

    @field_validator("spline", mode="before")
    @classmethod
    def _false_is_none(cls, spline: Any) -> Any:
        """A model file has no other way to say it."""
        return None if spline is False else spline

    @field_validator("default_priors")
    @classmethod
    def _stated_or_usual(cls, default_priors: str | None) -> str:
        return default_priors or cls.usual_priors

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        if (self.edge_gains or self.overnight_decay) and not self.ar:
            raise InputError("edge_gains and overnight_decay need at least one AR component.")
        if self.bursts and not self.moving_dispersion:
            raise InputError("bursts follow the score of moving_dispersion, so they need it.")
        self._require_law_suits()
        self._require_returns_suit()
        reads_days = self.calendar_effects or self.special_days or self.price_limits
        if self.market_days not in (MarketDays(), LEGACY) and not reads_days:
            raise InputError("market_days are for calendar_effects, special_days or price_limits.")
        return self

    def _require_law_suits(self) -> None:
        law = law_named(self.errors)
        if isinstance(law, WholeLots) and not self.lot:
            raise InputError('errors="lots" needs the number of shares in a lot, as in lot=100.')
        if self.lot and not isinstance(law, WholeLots):
            raise InputError(f'lot is for errors="lots". With {self.errors} errors, set lot=None.')
        of_densities = ["varying_dispersion", "moving_dispersion", "unusual_days"]
        unsuited = [switch for switch in of_densities if getattr(self, switch)]
        if self.returns:
            unsuited.append("returns")
        if law.is_counts and unsuited:
            raise InputError(
                f"{self.errors} errors are counts, which cannot have {', '.join(unsuited)}. Start "
                'from the model "counts", "static" or "dynamic".'
            )
        if self.lot and self.returns:
            raise InputError("A model of whole lots cannot have returns as well.")
        for switch in ("varying_dispersion", "moving_dispersion"):
            if getattr(self, switch) and not law.can_widen:
                raise InputError(f"{switch} moves nu, which {self.errors} errors hold at 1.")

    def _require_returns_suit(self) -> None:
        usual = {name: field.default for name, field in Specification.model_fields.items()}
        idle = [key for key in OF_RETURNS if getattr(self, key) not in (usual[key], ())]
        if idle and not self.returns:
            raise InputError(
                f"{', '.join(idle)} is for a model with returns. Start from the model "
                '"returns" or "joint".'
            )
        if self.returns != "alone":
            return
        usual |= _NO_VOLUME
        own = {"returns", *OF_RETURNS, "components", "default_priors", "priors", "fixed"}
        own |= {"spline", "market", "values", "standard_errors"}
        if self.spline not in (None, Spline()):
            raise InputError("The spline of returns has the default knots, or else is None.")
        if self.regressors:
            raise InputError(
                'With returns="alone" there is no model of volume, so it has no use for '
                "regressors. Those of returns are set by return_regressors."
            )
        if unused := [k for k in usual if k not in own and getattr(self, k) != usual[k]]:
            raise InputError(
                f'With returns="alone" there is no model of volume, so it has no use for '
                f'{", ".join(unused)}. Start from the model "returns".'
            )

    @property
    def grain(self) -> float | None:
        """The whole multiples of this have probabilities. It is None where volume has a density."""
        return law_named(self.errors).grain(self.lot)

    @property
    def has_dynamic_spline(self) -> bool:
        return self.spline is not None and self.spline.dynamic

    @property
    def reads_regressors(self) -> bool:
        return self.regressors or bool(self.regressed_parts)

    @property
    def regressed_parts(self) -> tuple[str, ...]:
        """Of returns. With no volume to explain, regressors are by default for the volatility."""
        if self.return_regressors is None:
            return ("volatility",) if self.returns == "alone" else ()
        return self.return_regressors

    @property
    def asymmetry(self) -> bool:
        return any(component.asymmetry for component in self.ar)

    @property
    def has_weak_priors(self) -> bool:
        return self.default_priors == "weak"

    def states_whole(self, name: str, size: int) -> bool:
        """Whether it gives this vector a value or a prior for each of `size` elements."""
        given: list[Any] = [own[name] for own in (self.fixed, self.values) if name in own]
        given += self.priors[name].arguments.values() if name in self.priors else []
        return any(isinstance(each, tuple | list) and len(each) == size for each in given)

    def uses(self, switch: str) -> bool:
        """Whether a component is on, by a setting of that name or among `components`."""
        return switch in self.components or bool(getattr(self, switch, False))

    def inherited_priors(self, design: Any) -> Mapping[str, Prior]:
        """Priors that take the place of those in a `Design`, such as a population's."""
        return {}

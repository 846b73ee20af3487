"""The default priors that a model's file means if it does not state them.

Release 0.2.0 chose them by the model's switches, and did not write its choice down.
"""

from collections.abc import Mapping
from typing import Any

_BEYOND_THE_PAPERS = (
    "offsets",
    "learning_shape",
    "varying_dispersion",
    "moving_dispersion",
    "edge_gains",
    "overnight_decay",
    "calendar_effects",
    "special_days",
    "bursts",
    "price_limits",
    "prices",
    "returns",
)


def switches_beyond_the_papers(settings: Mapping[str, Any]) -> list[str]:
    switches = [key for key in _BEYOND_THE_PAPERS if settings.get(key)]
    if settings.get("zeros") == "moving":
        switches.append("moving zeros")
    return switches


def implied_priors(settings: Mapping[str, Any]) -> str:
    if settings.get("kind") == "pooled" or switches_beyond_the_papers(settings):
        return "firm"
    return "weak"


def without_implied_priors(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings as 0.2.0 wrote those of the same model."""
    shortened = dict(settings)
    if settings.get("default_priors") == implied_priors(settings):
        del shortened["default_priors"]
    return shortened

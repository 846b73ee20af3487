"""A name for each of several fits."""

from collections import Counter
from collections.abc import Iterable, Mapping

from ..errors import InputError
from ..fits.fitted import Fitted
from ..inference.fit import Fit


def labelled_fits(fits: Mapping[str, Fitted] | Iterable[Fitted]) -> dict[str, Fitted]:
    """A dict's own labels, or else the models' names, with the method where a name is shared."""
    if isinstance(fits, str) or not isinstance(fits, Iterable):
        raise InputError(f"Give a list or a dict of fits, not a {type(fits).__name__}.")
    listed = list(fits.values() if isinstance(fits, Mapping) else fits)
    for fit in listed:
        if not isinstance(fit, Fitted):
            raise InputError(f"Give fits of one symbol each, not a {type(fit).__name__}.")
    if isinstance(fits, Mapping):
        return dict(fits)
    uses = Counter(fit.model.name for fit in listed)
    labelled = {
        name_with_method(fit) if uses[fit.model.name] > 1 else fit.model.name: fit for fit in listed
    }
    if len(labelled) < len(listed):
        raise InputError("Give fits with different model names or methods, or a dict of them.")
    return labelled


def name_with_method(fit: Fitted) -> str:
    """Such as "dynamic (ML)". A peer has only one method."""
    return f"{fit.model.name} ({fit.method.upper()})" if isinstance(fit, Fit) else fit.model.name

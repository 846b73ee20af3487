"""Whether volume is in the whole counts or lots that a model gives probabilities to."""

import warnings

import numpy as np

from ..data import Bins
from ..errors import PACKAGE, DataWarning, InputError
from ..spec.specification import Specification

_ROUNDING = 1e-6  # of a lot
_ENOUGH_TO_TELL = 30  # bins, which share no factor by chance


def require_whole(spec: Specification, bins: Bins) -> None:
    if not (found := _first_fraction(spec, bins)):
        _warn_of_larger_lots(spec, bins)
        return
    if spec.lot is None:
        raise InputError(
            f"{spec.errors} errors are for counts, but {found}. Read the number of trades with "
            'count_trades=True, or use a law with a density, such as errors="gb2".'
        )
    raise InputError(
        f'errors="lots" is for whole lots, but {found}. Give another lot, or round the volume.'
    )


def fraction_cautions(spec: Specification, later: Bins) -> tuple[str, ...]:
    """A live feed cannot be refused for one odd lot."""
    if found := _first_fraction(spec, later):
        unit = "number" if spec.lot is None else "lot"
        return (f"After the sample, {found}. The model takes the nearest whole {unit} for each.",)
    return ()


def _warn_of_larger_lots(spec: Specification, bins: Bins) -> None:
    traded = bins.volume[bins.volume > 0]
    if spec.grain is None or len(traded) < _ENOUGH_TO_TELL:
        return
    factor = np.gcd.reduce(np.round(traded / spec.grain).astype(np.int64))
    if factor > 1:
        lot = factor * spec.grain
        message = (
            f"All volume is in multiples of {lot:g}, and the model also gives probability to the "
            f'numbers between those. Use errors="lots" with lot={lot:g}.'
        )
        warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))


def _first_fraction(spec: Specification, bins: Bins) -> str | None:
    if spec.grain is None:
        return None
    units = bins.volume / spec.grain
    is_fraction = np.abs(units - np.round(units)) > _ROUNDING
    if not is_fraction.any():
        return None
    first = is_fraction.argmax()
    whole = "a whole number" if spec.lot is None else f"a multiple of {spec.lot:g}"
    return (
        f"{is_fraction.sum():,} bin(s) do not hold {whole}, such as {bins.volume[first]:,.10g} at "
        f"{bins.index[first]:%F %R}"
    )

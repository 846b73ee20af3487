"""An estimate rounded to the digits that its error supports."""

from math import floor, isfinite, isnan, log10

_ERROR_DIGITS = 2
_MOST_DECIMALS = 6


def estimate_and_error(estimate: float, sd: float) -> tuple[str, str]:
    """Such as "0.380" and "(0.061)". Either is empty if it is not known."""
    if isnan(estimate):
        return "", ""
    if sd == 0:
        return _alone(estimate), "(fixed)"
    if not (isfinite(estimate) and isfinite(sd)):
        return _alone(estimate), ""
    rounded = float(f"{sd:.{_ERROR_DIGITS}g}")  # 0.0996 has the decimals of 0.10
    decimals = _ERROR_DIGITS - 1 - floor(log10(rounded))
    # However large its error, a small estimate is not rounded away.
    fewest = 1 if abs(estimate) < 10 else 0
    decimals = min(max(decimals, fewest), _MOST_DECIMALS)
    smallest = 10.0**-decimals
    error = f"<{smallest:.{decimals}f}" if rounded < smallest else f"{sd:,.{decimals}f}"
    return f"{estimate:z,.{decimals}f}", f"({error})"


def _alone(estimate: float) -> str:
    """Four significant digits, and never an exponent."""
    if abs(estimate) >= 1000:
        return f"{estimate:,.0f}"
    return f"{float(f'{estimate:.4g}'):z.{2 * _MOST_DECIMALS}f}".rstrip("0").rstrip(".")

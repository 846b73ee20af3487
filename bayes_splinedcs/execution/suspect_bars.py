"""Signs that today's bars are wrong. They come from the data, so they last until it is mended."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Flags, Floats, Ints, runs_of
from ..data import Bins, VolumeData
from ..data.clock import SECOND
from .norms import Norms, norms_of, split_between

# A sign has to be both this large, in log volume, and this many of the symbol's own spreads.
_WILD, _WILD_SPREADS = np.log(10), 5.0
_HEAVY, _LIGHT, _LEVEL_SPREADS = np.log(8), np.log(6), 4.0
_WILD_YESTERDAY = np.log(50)  # a night later, little is left of one bin
_QUIETEST = np.log(2)  # a day quieter than this does not make an ordinary bin a wild one
_LATEST = 3  # bins, over which a change of units during the day shows
_PRICE_LEAP = 1.3
# The log of the ratio of likelihoods. Volume often rises once after the open, but seldom twice.
_TOTALS_EVIDENCE, _OF_TWO_BINS = 1.5, 4.0
_BY_CHANCE = 0.002


def suspicions_of(data: VolumeData, n_fitted: int) -> tuple[str, ...]:
    """Of the last day that has a bin, unless the fit has seen all of that day."""
    _, history, feed = data.state
    day, parts, _ = history.today
    if len(data) <= n_fitted and day.last[-1]:
        return ()
    found = suspicions(day, norms_of(data, n_fitted))
    if len(parts) and feed.kind != "trades" and not day.last[-1]:
        found += _never_finished(data)
    return found


def suspicions(day: Bins, norms: Norms) -> tuple[str, ...]:
    """`day` holds the bins of one day so far."""
    volume = day.volume
    with np.errstate(divide="ignore"):
        ratios = np.log(volume) - norms.typical[day.position]
    found = [*norms.splits, norms.skipped, _price_leap(day, norms)]
    if not np.abs(ratios).max() < _WILD - _QUIETEST:
        found += _missing(day, norms), _halt(day, norms)
        found.append(_units(day, ratios, norms) or _wild_print(day, ratios, norms))
    if len(day) > 1 and volume[-1] > volume[-2] > 0:
        found.append(_running_totals(day, norms))
    return tuple(filter(None, found))


def beyond_suspicion(slots: Ints, volume: Floats, price: Floats, norms: Sequence[Norms]) -> Flags:
    """For many symbols' days, one to a row: those in which `suspicions` would surely find none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.log(volume) - np.array([each.typical for each in norms])[:, slots]
        ranked, latest = np.sort(ratios), np.median(ratios[:, -_LATEST:], axis=1)
    n = len(slots)
    low, high = ranked[:, max(n - 2, 0) // 2], ranked[:, n // 2]  # around either median
    level = np.maximum(low, -_QUIETEST) if n > 1 else 0.0
    calm = np.isfinite(ratios).all(axis=1) & (ranked[:, -1] - level < _WILD)
    calm &= (np.abs([low, high, latest]) < _LIGHT).all(axis=0)
    calm &= (n == 1) | (np.diff(volume) <= 0).any(axis=1)
    last = [each.last_priced.price[0] if len(each.last_priced) else np.nan for each in norms]
    prices = np.column_stack([last, price])
    calm &= ~(np.fmax.reduce(prices, axis=1) > _PRICE_LEAP * np.fmin.reduce(prices, axis=1))
    return calm & [not (each.splits or each.skipped) for each in norms]


def _missing(day: Bins, norms: Norms) -> str | None:
    missing, n_due = ~day.observed & ~day.idle, int((~day.idle).sum())
    count, usual = int(missing.sum()), norms.missing_share * n_due
    if count <= max(n_due / 3 * day.last[-1], usual + 3 * np.sqrt(usual) * (usual > 0.1 * n_due)):
        return None
    begin, end = max(runs_of(missing).tolist(), key=lambda run: run[1] - run[0])
    advice = "Pass all of the day's bars, or keep each update with --save."
    if missing[0]:
        advice += " If their times are in another zone, set source_timezone."
    elif missing[-1] and day.last[-1]:
        advice = "If they are still to come, set now."
    return (
        f"{count:,} of the {n_due:,} bins{' so far' * (not day.last[-1])} of {day.day[0]} are "
        f"missing, {end - begin:,} in a row from {_when(day, begin)}. {advice}"
    )


def _halt(day: Bins, norms: Norms) -> str | None:
    if not (zero := (day.volume == 0) & ~day.idle).any() or norms.zero_share >= 0.05:
        return None
    begin, end = max(runs_of(zero).tolist(), key=lambda run: run[1] - run[0])
    if max(norms.zero_share, _BY_CHANCE / 2) ** (end - begin) > _BY_CHANCE or (
        np.isnan(norms.typical[day.position[begin:end]]).all()
    ):
        return None
    if day.last[-1] and end - begin < len(day) / 3:
        return None
    return (
        f"Nothing traded in {end - begin:,} bin(s) from {_when(day, begin)} on {day.day[0]}, as in "
        "a halt or a gap in the feed. If it is a halt, halt the symbol. Take back those bars, or "
        "the forecast reads them as a quiet market."
    )


def _units(day: Bins, ratios: Floats, norms: Norms) -> str | None:
    known = np.flatnonzero(np.isfinite(ratios))
    if not len(known) or int(day.day[0].astype(np.int64)) in norms.stated:
        return None
    for rows in (known, known[-_LATEST:]):
        level = np.median(ratios[rows])
        spread = np.sqrt(norms.between**2 + norms.within**2 / len(rows))
        # One heavy bin is a wild print, and a heavy hour is news.
        if level > 0 and (len(rows) < 2 or (len(rows) < len(known) and level < _WILD_YESTERDAY)):
            continue
        if abs(level) > max(_HEAVY if level > 0 else _LIGHT, _LEVEL_SPREADS * spread):
            return (
                f"Volume from {_when(day, rows[0])} on {day.day[0]} is {np.exp(level):.2g} times "
                "the usual. Check that the bars are this symbol's, in the units of its history, "
                "and send them again if not. For a split, set splits."
            )
    return None


def _wild_print(day: Bins, ratios: Floats, norms: Norms) -> str | None:
    known = np.flatnonzero(np.isfinite(ratios))
    if not len(known):
        return None
    at = known[ratios[known].argmax()]
    level = max(np.median(ratios[known[known != at]]), -_QUIETEST) if len(known) > 1 else 0.0
    least = _WILD_YESTERDAY if day.last[-1] else _WILD
    if ratios[at] - level < max(least, _WILD_SPREADS * norms.within):
        return None
    return (
        f"The bin at {_when(day, at)} on {day.day[0]} has {day.volume[at]:,.0f}, which is "
        f"{np.exp(ratios[at]):,.0f} times its usual volume. If that is a bad print, send the bar "
        "again or take it back."
    )


def _running_totals(day: Bins, norms: Norms) -> str | None:
    """Whether the differences of the bins look far more like a day than the bins do."""
    volume = day.volume
    if not volume[0] > 0 or not (volume[1:] > volume[:-1]).all():
        return None

    def log_likelihood(amounts: Floats) -> float:
        ratios = np.log(amounts) - norms.typical[day.position]
        level, spread = ratios.mean(), norms.between**2 + norms.within**2 / len(ratios)
        # Tails as heavy as real volume's keep one odd bin from deciding.
        squares = np.append(((ratios - level) / norms.within) ** 2, level**2 / spread)
        return float(-5.5 * np.log1p(squares / 10).sum() - np.log(amounts).sum())

    evidence = log_likelihood(np.diff(volume, prepend=0)) - log_likelihood(volume)
    if not evidence > (_TOTALS_EVIDENCE if len(day) > 2 else _OF_TWO_BINS):
        return None
    return (
        f"Volume only rises on {day.day[0]}, as the day's running total does. If it is one, send "
        "the bars again with cumulative set."
    )


def _price_leap(day: Bins, norms: Norms) -> str | None:
    prices = np.concatenate([norms.last_priced.price, day.price])
    if not np.fmax.reduce(prices) > _PRICE_LEAP * np.fmin.reduce(prices):
        return None
    bins = Bins.concatenate([norms.last_priced, day])
    priced = np.flatnonzero(bins.price > 0)
    sizes = np.abs(np.diff(np.log(bins.price[priced])))
    if not len(sizes) or sizes.max() < np.log(_PRICE_LEAP):
        return None
    before, after = priced[sizes.argmax() :][:2]
    if bins.day[before] != bins.day[after] and int(day.day[0].astype(np.int64)) in norms.stated:
        return None
    return split_between(bins[before : after + 1], norms.stated) or (
        f"The price goes from {bins.price[before]:g} to {bins.price[after]:g} at "
        f"{_when(bins, after)} on {day.day[0]}. Check that the bars are this symbol's. For a "
        "split, set splits."
    )


def _never_finished(data: VolumeData) -> tuple[str, ...]:
    """A bar that was read while it was forming, in a bin that has closed since."""
    timetable, history, feed = data.state
    day, parts, _ = history.today
    parts = parts[parts["key"] <= day[-1:].keys[0]]
    start, end = timetable.edges(parts["key"])
    following = np.append(parts["start"][1:], end[-1:])
    length = parts["end"] - parts["start"]
    cut = (length < feed.bar * SECOND) & (parts["end"] < np.minimum(following, end))
    # Finer bars than the fitted ones are short too, but they come several to a bin.
    widths, counts = np.unique(length, return_counts=True)
    cut &= (parts["start"] >= start) & ~np.isin(length, widths[counts > 1])
    return tuple(
        f"The bar at {timetable.clock.show(time)} was read while it was under way, and holds only "
        "part of its volume. Send it again."
        for time in parts["start"][cut][:1]
    )


def _when(bins: Bins, row: int) -> str:
    return f"{bins[row : row + 1].index[0]:%H:%M}"

"""The fewest days with which an order finishes at a given confidence."""

from collections.abc import Callable
from functools import cache
from numbers import Real

from ..errors import InputError
from .finish_chance import chance_of_finishing
from .horizon import times_in
from .plan import Plan
from .too_large import MOST_DAYS, NEVER, Completion, over_days

_GROWTH = 1.5  # of the days, from each trial to the next. A long trial is the costliest


def check_confidence(confidence: float | None) -> None:
    if confidence is not None and not (isinstance(confidence, Real) and 0 < float(confidence) < 1):
        raise InputError(f"confidence is a probability such as 0.9, not {confidence!r}.")


def completion_at(plan: Plan, confidence: float, replanned: bool) -> Completion:
    """The fewest days in which the order both can be planned and is that likely to finish.

    The paths are as many as the plan's own, so an outlook over those days has that `p_finish`.
    """
    plan_over = cache(over_days(plan, plan.simulation.n_paths))

    def is_enough(days: int) -> bool:
        try:
            trial = plan_over(days)
        except InputError:  # today has nothing left of its window
            return False
        return not trial.left_over and chance_of_finishing(trial, replanned) >= confidence

    days = fewest_days(is_enough)
    if days is None:
        return NEVER
    horizon = plan_over(days).horizon
    return Completion(time=times_in(horizon.bins, horizon.ends)[-1], days=days)


def fewest_days(is_enough: Callable[[int], bool]) -> int | None:
    """Try more and more days, and then bisect."""
    too_few = 0
    enough = 1
    while not is_enough(enough):
        if enough == MOST_DAYS:
            return None
        too_few = enough
        enough = min(max(round(_GROWTH * enough), enough + 1), MOST_DAYS)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if is_enough(middle):
            enough = middle
        else:
            too_few = middle
    return enough

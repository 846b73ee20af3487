"""A backtest's doubts, and its verdicts on the models, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..evaluation.results import TWAP
from .backtest_order import terms_in_words
from .contest import IMPACT, SLICING, TRACKING, Contest, Loss
from .page_parts import Card, CardRow, counted, roughly

_LEVEL = 0.05
_MOST_CASES = 50  # of one kind of doubt
_MEANINGS = {
    TRACKING: "It is how widely a day's price scatters around VWAP, to either side. "
    "Less of it is less risk, and not money saved.",
    SLICING: "It is how far the slices were from the market's real shares of the day.",
    IMPACT: "It is a linear cost of impact, which is 1 at its least.",
}


def doubts_card(contest: Contest) -> Card | None:
    result = contest.result
    lines = [
        _first_of([f"NOT CONVERGED: {model}, {why}" for why in reasons])
        for model, reasons in result.problems.items()
    ]
    lines += contest.whole.omissions()
    if cautions := result.circumstances.cautions:
        lines.append(_first_of(cautions))
    if unrecorded := result.circumstances.unrecorded:
        lines.append(
            f"The folder lacks {'; '.join(unrecorded)}. "
            "Earlier releases did not store those, so run the backtest again for them."
        )
    return Card("Doubts", lines, "bad" if result.problems else "doubtful") if lines else None


def notes_of(contest: Contest) -> Iterator[str]:
    result = contest.result
    terms = result.circumstances.terms
    if "order_filled" in result.daily:
        yield (
            "The comparisons are of each model's weights for a whole day, with none of the "
            "order's lots, limits or times."
        )
    elif terms:
        yield f"The weights follow {terms_in_words(terms)}."
    if contest.n_symbols > 1:
        yield "Scores are geometric means over the symbols."
    if TRACKING not in contest.losses:
        yield "These data have no prices, so there is no tracking error."
    if len(contest.rivals) > 1:
        yield "No interval allows for testing several models, so the best of them is flattered."
    if not contest.rivals:
        yield "There is no other model to compare with."
    days_of_one = contest.whole.in_common.query("model == @contest.against")
    if n_partial := (days_of_one["missing"] > 0).sum():
        days = counted(n_partial, "symbol-day" if contest.n_symbols > 1 else "day")
        yield f"On {days}, some bins are missing, and only the rest are scored."


def lead_of(contest: Contest) -> str:
    """Every rival's leading verdict in one sentence, for a screen too small for their cards."""
    name = contest.leading.name
    verdicts = [
        _card(contest, model, contest.leading).headline.replace(f"{name}:", f"{model} has")
        for model in contest.rivals
    ]
    return f"{name} against {contest.against}: {'; '.join(verdicts)}."


def comparisons(contest: Contest, is_in_doubt: bool) -> Iterator[CardRow]:
    for model in contest.rivals:
        cards = [_card(contest, model, loss) for loss in contest.losses]
        heading = f"{model} against {contest.against}"
        if unconverged := [m for m in (model, contest.against) if m in contest.result.problems]:
            heading += f" (NOT CONVERGED: {', '.join(unconverged)})"
        yield CardRow([card.in_doubt() for card in cards] if is_in_doubt else cards, heading)


def _card(contest: Contest, model: str, loss: Loss) -> Card:
    scores = contest.scores[loss.score]
    ours, theirs = scores[model], scores[contest.against]
    ratio, lower, upper, p_value = contest.tests.loc[(model, loss.name)]
    unit = f" {loss.unit}".rstrip()
    lines = [f"{model} has {roughly(ours)}{unit}, and {contest.against} {roughly(theirs)}."]
    if TWAP in scores.index.drop([model, contest.against]):
        is_best = scores[TWAP] < min(ours, theirs)
        lines[0] += f" TWAP has {roughly(scores[TWAP])}{', and beats both' if is_best else ''}."
    if not np.isfinite([ratio, lower]).all():
        is_infinite = np.isinf([ours, theirs]).any()
        why = "A bin with trades got no slice." if is_infinite else "Too few days to judge."
        return Card(f"{loss.name}: no verdict", [*lines, why], "doubtful")
    least, most = theirs * (lower - 1), theirs * (upper - 1)
    lines.append(
        f"The difference is {roughly(ours - theirs, 2)}{unit}, "
        f"with a 95% interval of {roughly(least, 2)} to {roughly(most, 2)}."
    )
    if model == contest.rivals[0]:
        lines.append(_MEANINGS[loss])
    headline = f"{loss.name}: {abs(ratio - 1):.1%} {'less' if ratio < 1 else 'more'}"
    is_real_by_interval = not lower <= 1 <= upper
    is_real_by_test = bool(p_value < _LEVEL)
    if is_real_by_interval != is_real_by_test:
        lines.append(f"That interval and the test, whose p-value is {p_value:.2g}, disagree.")
    if not (is_real_by_interval and is_real_by_test):
        return Card(f"{headline}, within chance", lines)
    return Card(headline, lines, "good" if ratio < 1 else "bad")


def _first_of(cases: Sequence[str]) -> str:
    """One line of a card, with the other cases folded under it."""
    first, *others = cases
    if not others:
        return first
    lines = [f"{first} There {'is' if len(others) == 1 else 'are'} {len(others):,} more."]
    lines += others[:_MOST_CASES]
    if len(others) > _MOST_CASES:
        lines.append("A saved backtest has the rest in notes.json.")
    return "\n".join(lines)

"""A backtest's report: how the models differ, how sure that is, and where it went worst."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..errors import InputError
from ..evaluation.results import TWAP, Backtest
from ..evaluation.universe_results import UniverseBacktest
from ..files import PathLike
from .canvas import BLUE, GREY, ORANGE, canvas, legend, plain
from .page_parts import Card, roughly, write_page

_NAMES = {
    "dynamic_tracking_rms": "RMS tracking error, bp",
    "dynamic_tracking": "mean tracking error, bp",
    "dynamic_kl": "slicing loss (KL)",
    "dynamic_impact": "impact",
    "mae": "error of the next bin",
}
_NOT_MONEY = (
    "This is how widely an order's price scatters around VWAP, to either side. "
    "Less of it is less risk, and not money saved."
)
_WORST = 10
_MOST_LABELS = 45


def backtest_page(result: Backtest, path: PathLike) -> Path:
    story = _Story(result if isinstance(result, UniverseBacktest) else _as_universe(result))
    doubts = story.whole.doubts()
    cards = [*story.verdicts(), *([Card("Not all is here", doubts, "doubtful")] if doubts else [])]
    pictures = [
        ("Left of zero is better. The bars are 95% intervals.", story.plot_ratios()),
        ("Each point is a symbol. Below the line is better.", story.plot_symbols()),
        ("A steady rise is a steady gain. A step is one day's.", story.plot_days()),
    ]
    tables = story.tables()
    return write_page(
        "universe.html",
        path,
        {"How the models differ": pictures},
        tables,
        title=story.whole.title(),
        simulated=story.whole.simulated,
        cards=cards,
        unfolded=list(tables)[:-1],
    )


def _as_universe(result: Backtest) -> UniverseBacktest:
    forecasts, daily = (
        table.assign(symbol="volume") for table in (result.forecasts, result.daily_with_twap)
    )
    return UniverseBacktest(forecasts, daily, result.problems, simulated=result.simulated)


class _Story:
    """The best of the models, against the rolling mean if that is another, or else TWAP."""

    def __init__(self, whole: UniverseBacktest) -> None:
        self.whole, self.result = whole, replace(whole, daily=whole.in_common, twap=None)
        if whole.in_common["dynamic_kl"].isna().all():
            raise InputError("The models have no day of trading in common, so there is no report.")
        self.scores = scores = self.result.scores.dropna(axis=1, how="all")
        if len(scores) < 2:
            raise InputError("A report compares models with TWAP. Backtest one more.")
        self.priced = "dynamic_tracking_rms" in scores
        self.loss = "dynamic_tracking_rms" if self.priced else "dynamic_kl"
        rivals = scores[self.loss].drop(TWAP)
        self.against = "rolling-mean" if "rolling-mean" in rivals and len(rivals) > 1 else TWAP
        self.model = str(rivals.drop(self.against, errors="ignore").idxmin())

    @cached_property
    def tests(self) -> pd.DataFrame:
        """By loss and model."""
        known = self.scores.loc[self.against].dropna()
        return pd.concat(
            {
                loss: self.result.diebold_mariano(loss, self.against)
                for loss in _NAMES
                if loss in known
            }
        )

    def verdicts(self) -> list[Card]:
        first = self._card(self.loss, "Tracking error" if self.priced else "Slicing loss")
        lines = list(first.lines)
        if self.against != TWAP:
            lines.append(f"TWAP has {roughly(self.scores.loc[TWAP, self.loss])}.")
        if (n := len(self.scores) - len({self.against, TWAP})) > 1:
            lines.append(f"{self.model} is the best of {n} on these days, which flatters it.")
        if not self.priced:
            lines.append("These data have no prices, so there is no tracking error.")
        others = {"dynamic_kl": "Slicing loss"} if self.priced else {}
        others["dynamic_impact"] = "Impact"
        return [first._replace(lines=lines), *(self._card(*each) for each in others.items())]

    def plot_ratios(self) -> Figure:
        tests = self.tests.drop(TWAP, level="model", errors="ignore").dropna(subset="ratio")
        tests = tests[np.isfinite(tests["ratio"])]
        losses, models = (list(tests.index.unique(level)) for level in (0, 1))
        title = f"Change from {self.against}"
        figure, (axes,) = canvas(title, list(self.whole.problems), None)
        for i, model in enumerate(models):
            rows = tests.xs(model, level="model")
            y = [losses.index(loss) + 0.6 * (i + 0.5) / len(models) - 0.3 for loss in rows.index]
            (points,) = axes.plot(rows["ratio"] - 1, y, "o", label=plain(model))
            axes.hlines(y, rows["lower"] - 1, rows["upper"] - 1, color=points.get_color())
        axes.axvline(0, color=GREY, linewidth=1)
        axes.set_yticks(range(len(losses)), [_NAMES[loss].removesuffix(", bp") for loss in losses])
        axes.invert_yaxis()
        axes.xaxis.set_major_locator(MaxNLocator(6))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        legend(axes, None)
        return figure

    def plot_symbols(self) -> Figure:
        change = self._by("symbol")["ratio"].dropna().sort_values() - 1
        title = f"{_NAMES[self.loss].removesuffix(', bp')}: {self.model} against {self.against}"
        figure, (axes,) = canvas(title, list(self.whole.problems), None)
        x = np.arange(len(change))
        axes.scatter(x, change, 14, np.where(change < 0, BLUE, ORANGE))
        axes.axhline(0, color=GREY, linewidth=1)
        if len(change) <= _MOST_LABELS:
            axes.set_xticks(x, map(plain, change.index), rotation=90, fontsize="x-small")
        else:
            axes.set(xlabel="symbols, from best to worst")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        return figure

    def plot_days(self) -> Figure:
        loss = "dynamic_tracking" if self.priced else self.loss
        daily = self.result.daily.groupby(["day", "model"])[loss].mean().unstack()
        title = f"The mean symbol's lead over {self.against}, summed over the days"
        figure, (axes,) = canvas(title, list(self.whole.problems), None)
        for model in self.scores.index.drop([self.against, TWAP]):
            lead = (daily[self.against] - daily[model]).fillna(0).cumsum()
            axes.plot(lead.to_numpy(), label=plain(model))
        places = np.unique(np.linspace(0, len(daily) - 1, 5).astype(int))
        axes.set_xticks(places, pd.DatetimeIndex(daily.index[places]).strftime("%d %b\n%Y"))
        axes.axhline(0, color=GREY, linewidth=1)
        axes.set(ylabel="basis points from VWAP" if self.priced else "KL")
        legend(axes, None)
        return figure

    def tables(self) -> dict[str, pd.DataFrame]:
        shown = _NAMES | {"coverage_90": "in the 90% interval"}
        scores = self.scores[[name for name in shown if name in self.scores]].rename(columns=shown)
        tests = self.tests[["ratio", "lower", "upper", "p_value"]].rename(index=_NAMES, level=0)
        name, symbols = _NAMES[self.loss], self._by("symbol")
        return {
            "Scores": scores,
            f"Worst symbols against {self.against}: {name}": symbols.nlargest(_WORST, "ratio"),
            f"Worst days, over all symbols: {name}": self._by("day").nlargest(_WORST, self.model),
            f"Worst days of one symbol: {name}": self._by("symbol", "day").nlargest(
                _WORST, self.model
            ),
            f"Ratios to {self.against}, with 95% intervals and Diebold-Mariano tests": tests,
        }

    def _by(self, *keys: str) -> pd.DataFrame:
        """The two models' leading score within each group, and its ratio."""
        daily, power = self.result.daily, 2 if self.priced else 1
        values = daily["dynamic_tracking" if self.priced else self.loss] ** power
        groups = daily.assign(day=daily["day"].dt.strftime("%F %a"), loss=values)
        table = groups.groupby([*keys, "model"])["loss"].mean().unstack() ** (1 / power)
        table = table[[self.model, self.against]].rename_axis(columns=None)
        return table.assign(ratio=table[self.model] / table[self.against])

    def _card(self, loss: str, name: str) -> Card:
        ours, theirs = self.scores.loc[[self.model, self.against], loss]
        ratio, lower, upper = self.tests.loc[(loss, self.model), ["ratio", "lower", "upper"]]
        unit = " bp" if "tracking" in loss else ""
        lines = [f"{self.model} has {roughly(ours)}{unit}, and {self.against} {roughly(theirs)}."]
        if unit:
            lines[0] = f"Root mean square distance from VWAP: {lines[0]}"
        if not np.isfinite([ratio, lower]).all():
            why = "A bin with trades got no slice." if np.isinf(ours) else "Too few days to judge."
            return Card(f"{name}: no verdict", [*lines, why])
        least, most = theirs * (lower - 1), theirs * (upper - 1)
        lines.append(
            f"The difference is {roughly(ours - theirs, 2)}{unit}, "
            f"with a 95% interval of {roughly(least, 2)} to {roughly(most, 2)}."
        )
        if unit:
            lines.append(_NOT_MONEY)
        change = f"{abs(ratio - 1):.1%} {'less' if ratio < 1 else 'more'}"
        if lower <= 1 <= upper:
            return Card(f"{name}: {change}, within chance", lines)
        return Card(f"{name}: {change}", lines, "good" if ratio < 1 else "bad")

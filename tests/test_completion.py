"""Completion offers all the documented members of a user's objects, and nothing else."""

import inspect
import re
import runpy
from collections.abc import Mapping
from pathlib import Path

import pytest

import bayes_splinedcs as sd

pytestmark = pytest.mark.xdist_group("completion")

DOCS = Path(__file__).parents[1] / "docs"
MEMBERS = runpy.run_path(DOCS / "site" / "public.py")["MEMBERS"]
# The table of members in docs/api.md, and the class of which each row speaks where it names none.
ROWS = dict(re.findall(r"^\| (.+?) \| (.+) \|$", (DOCS / "api.md").read_text("utf-8"), re.M))
ROW_TITLES = {
    **dict.fromkeys(["AR", "Spline", "MarketDays"], "`AR`, `Spline`, `MarketDays`"),
    "Model": "any model",
    "Fitted": "any fit",
    "Backtest": "a backtest",
    "UniverseBacktest": "a universe's backtest",
    "FitTable": "the result of `table`",
}


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    data = sd.example().select_days(0, 20)
    static = sd.load_model("static")
    fit = static.fit(data, "map", progress=False)
    peer = sd.load_model("rolling-mean")
    universe = sd.example("universe").select_days(0, 20)
    fits = peer.fit(universe, workers=1, progress=False)
    pooled = sd.load_model("pooled").fit(universe, workers=1, progress=False)
    later = sd.example().select_days(0, 25)
    rivals = {"static": fit.update(later), "again": fit.update(later)}
    with sd.Desk(fits, tmp_path_factory.mktemp("desk"), clock="feed") as desk:
        yield [
            data,
            universe,
            static,
            static.spline,
            static.ar[0],
            sd.Prior("Normal", sigma=1),
            sd.MarketDays(),
            sd.ErrorDistribution("gamma", nu=1.0, xi=2.0, zeta=1.0),
            *map(sd.load_model, ["pooled", "cmem", "kalman", "rolling-mean"]),
            fit,
            fit.forecast(),
            fits,
            fits["ALDER"],
            pooled,
            pooled["ALDER"],
            sd.pit(fit),
            sd.compare(rivals, on="later"),
            sd.table({"static": fit}),
            sd.backtest(data, ["rolling-mean"], 18, progress=False),
            sd.backtest(universe, ["rolling-mean"], 18, workers=1, progress=False),
            desk,
        ]


def offered(value):
    return {name for name in dir(value) if not name.startswith("_")}


def promised(value):
    """What the site lists for its class and for those that it extends, and its settings."""
    names = set(getattr(type(value), "model_fields", ()))
    for kind in type(value).__mro__:
        names.update(MEMBERS.get(kind.__name__, "").split())
        row = ROWS.get(ROW_TITLES.get(kind.__name__, f"`{kind.__name__}`"), "")
        row = row.partition("`bins` and `future()` have")[0]  # what follows is of other objects
        names.update(re.findall(r"`(\w+)`", row))
    if isinstance(value, Mapping):
        names.update(["get", "items", "keys", "values"])
    return names


def in_the_docstrings(value):
    """The names that the docstring of its class quotes or gives an entry, or that of a base."""
    ours = [kind for kind in type(value).__mro__ if kind.__module__.startswith(sd.__name__)]
    text = "\n".join(inspect.cleandoc(kind.__doc__ or "") for kind in ours)
    entries = re.findall(r"^\w+(?:, \w+)*$", text, re.M)
    return {*re.findall(r"`(\w+)`", text), *", ".join(entries).split(", ")}


@pytest.mark.slow
def test_all_that_is_documented_is_offered(objects):
    missing = {type(each).__name__: promised(each) - offered(each) for each in objects}
    assert {name: names for name, names in missing.items() if names} == {}


@pytest.mark.slow
def test_nothing_else_is_offered(objects):
    extra = {
        type(each).__name__: offered(each) - promised(each) - in_the_docstrings(each)
        for each in objects
    }
    assert {name: names for name, names in extra.items() if names} == {}


def test_a_users_subclass_offers_its_own_methods():
    class Mine(sd.SplineDCS):
        def halved(self):
            return self

    assert offered(Mine()) - {"model_config"} == {"halved", *offered(sd.SplineDCS())}

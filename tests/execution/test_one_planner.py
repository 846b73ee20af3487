"""Every rule gives the same slices through every door, and a new rule needs only its own class."""

import warnings

import numpy as np
import pandas as pd
import pytest
from desks import SAMPLE, at, bars, daily_volume, fits, universe
from tiers import sweep

import bayes_splinedcs as sd
from bayes_splinedcs.cli import flags
from bayes_splinedcs.desk.messages import NewOrder
from bayes_splinedcs.execution.order import TERMS
from bayes_splinedcs.execution.rules import RULES, Rule
from bayes_splinedcs.execution.weights import normalise

pytestmark = pytest.mark.xdist_group("desk")

PATHS = 32


class Rising(Rule):
    """A toy: each bin takes a little more than the one before, by its place in the day."""

    name = "rising"
    summary = "more and more"
    simulates = False

    def weights(self, left, caps):
        places = 1 + self.horizon.bins.position
        return normalise(places * self.horizon.parts, idle=self.horizon.parts == 0)


@pytest.fixture
def rising(monkeypatch):
    """All that a new rule needs beyond its class is a place in the list."""
    monkeypatch.setitem(RULES, Rising.name, Rising)


@pytest.fixture(scope="module")
def days():
    """For a model with a density and one without, its fit before each bin of the day."""
    sample = universe()["AAA"].select_days(0, SAMPLE)
    found = {True: [fits()["AAA"]], False: [sd.load_model("rolling-mean").fit(sample)]}
    for each in found.values():
        for bar in todays_bars()[:-1]:
            each.append(each[-1].update(bar))
    return found


def todays_bars():
    table = bars().query("symbol == 'AAA'")
    return [table.iloc[[row]] for row in range(len(table))]


def by_fit(day, terms, folder):
    slices = []
    for fit in day:
        if is_over(fit, terms):
            break
        slices.append(fit.next_slice(**terms, traded=sum(slices), paths=PATHS).shares)
    return slices


def by_book(day, terms, folder):
    slices = []
    for fit in day:
        if is_over(fit, terms):
            break
        sheet = [{"symbol": "AAA", **terms, "traded": sum(slices)}]
        table = sd.UniverseFit.of([fit]).schedule(sheet, paths=PATHS)
        for reason in table.attrs["failed"].values():
            raise sd.InputError(reason.removeprefix("Order 1: "))
        due = table["start"] < next_bin(fit) + pd.Timedelta("30min") if len(table) else []
        slices.append(table["shares"][due].sum())
    return slices


def by_desk(day, terms, folder):
    slices = []
    with sd.Desk(day[0], folder, clock="feed", paths=PATHS) as desk:
        receipt = desk.add_orders([{"id": "1", "symbol": "AAA", "side": "buy", **terms}])
        for refusal in receipt.refused:
            raise sd.InputError(refusal.reason)
        for n, bar in enumerate(todays_bars()):
            slices.append(sum(each.shares for each in desk.slices()))
            if slices[-1]:
                fill = {"id": n, "order_id": "1", "timestamp": bar["timestamp"].item()}
                desk.add_fills([fill | {"shares": slices[-1], "price": 100.0}])
            desk.add_bars(bar)
    return slices


def by_backtest(day, terms, folder):
    data = universe()["AAA"].select_days(0, SAMPLE + 1)
    method = "ml" if isinstance(day[0], sd.Fit) else "map"
    result = sd.backtest(data, day[0].model, SAMPLE, method=method, paths=PATHS, **terms)
    return result.forecasts["slice"].tolist()


DOORS = by_fit, by_book, by_desk, by_backtest


def next_bin(fit):
    return fit.data.future(1).index[0]


def is_over(fit, terms):
    return next_bin(fit).tz_localize(None) >= at(terms.get("end", "16:00"))


def outcome(door, day, terms, folder):
    """The slice of each bin, or the refusal."""
    try:
        with warnings.catch_warnings(action="ignore", category=sd.DataWarning):
            slices = door(day, terms, folder)
    except sd.InputError as refusal:
        return str(refusal)
    return [*slices, *[0] * (len(day) - len(slices))]


def random_terms(seed, capped):
    rng = np.random.default_rng(seed)
    shares = int(rng.uniform(0.02, 0.12) * daily_volume())
    optional = {
        "lot": int(rng.choice([10, 100])),
        "min_slice": shares // 20,
        "max_close": 0.08,
        "start": str(rng.choice(["10:00", "10:40"])),
        "end": str(rng.choice(["14:30", "15:10"])),
    }
    terms = {name: value for name, value in optional.items() if rng.random() < 0.5}
    return {"shares": shares, **terms} | ({"max_participation": 0.1} if capped else {})


@pytest.mark.parametrize("seed", sweep(range(8), quick=[1]))
@pytest.mark.parametrize("has_density", [True, False], ids=["density", "none"])
@pytest.mark.parametrize("rule", sweep(list(RULES), quick=["share", "tracking"]))
def test_every_door_gives_the_same_slices_or_the_same_refusal(
    rule, has_density, seed, days, tmp_path
):
    day, capped = days[has_density], seed % 2 == 1
    terms = random_terms(seed, capped) | {"rule": rule}
    expected = outcome(by_fit, day, terms, tmp_path)
    kind = RULES[rule]
    lacks_paths = not has_density and not kind.resamples
    refused = (kind.eager and not capped) or (lacks_paths and (capped or kind.simulates))
    assert isinstance(expected, str) == refused
    if not refused:
        assert 0 < sum(expected) <= terms["shares"]
        assert sum(expected) == terms["shares"] or capped or "max_close" in terms
    assert outcome(by_book, day, terms, tmp_path) == expected
    assert outcome(by_desk, day, terms, tmp_path) == expected

    if lacks_paths and kind.simulates and not kind.eager and not capped:
        # A backtest compares models, so it trades this one by another rule, and says so.
        with pytest.warns(UserWarning, match=f'used rule="ratio", since "{rule}" needs a density'):
            found = outcome(by_backtest, day, terms, tmp_path)
        assert found == outcome(by_fit, day, terms | {"rule": "ratio"}, tmp_path)
    else:
        assert outcome(by_backtest, day, terms, tmp_path) == expected


@pytest.mark.parametrize("door", DOORS)
def test_an_unknown_rule_is_refused_at_every_door(door, days, tmp_path):
    refusal = outcome(door, days[True], {"shares": 1000, "rule": "ration"}, tmp_path)
    assert refusal.startswith("Unknown rule 'ration'. Did you mean 'ratio'?")


@pytest.mark.parametrize("door", DOORS)
def test_an_order_that_must_fit_is_refused_at_every_door(door, days, tmp_path):
    terms = {"shares": int(daily_volume()), "max_participation": 0.1}
    assert "do not fit under" in outcome(door, days[True], terms | {"at_cap": False}, tmp_path)
    assert 0 < sum(outcome(door, days[True], terms, tmp_path)) < terms["shares"]


@pytest.mark.parametrize("door", DOORS)
def test_a_toy_rule_trades_through_every_door(door, rising, days, tmp_path):
    # The 13 places of the day sum to 91.
    found = outcome(door, days[True], {"shares": 9100, "rule": "rising"}, tmp_path)
    assert found == list(range(100, 1400, 100))


def test_a_toy_rule_has_a_schedule_an_outlook_and_weights_in_a_backtest(rising):
    fit, weights = fits()["AAA"], np.arange(1, 14) / 91
    assert fit.schedule(9100, rule="rising")["shares"].tolist() == list(range(100, 1400, 100))
    late, usual = (fit.outlook(9100, rule=rule, paths=200) for rule in ("rising", "share"))
    assert late.tracking_error > 1.5 * usual.tracking_error
    data = universe()["AAA"].select_days(0, SAMPLE + 1)
    table = sd.backtest(data, "twap", SAMPLE, rule="rising").forecasts
    assert table["static_weight"].tolist() == pytest.approx(weights)
    assert table["dynamic_weight"].tolist() == pytest.approx(weights)


def test_the_flag_and_the_schema_offer_a_toy_rule(rising):
    flag = flags._term_flag(TERMS["rule"])
    assert "rising" in flag.kind.__args__
    assert "rising: more and more." in flag.settings["help"]
    assert "rising" in NewOrder.model_json_schema()["properties"]["rule"]["anyOf"][0]["enum"]


def test_an_order_that_must_fit_is_refused_if_a_shared_cap_leaves_it_no_room(tmp_path):
    order = {"symbol": "AAA", "shares": int(0.07 * daily_volume()), "max_participation": 0.1}
    rows = [order | {"id": "first"}, order | {"id": "strict", "at_cap": False}]
    with pytest.warns(sd.DataWarning):
        failed = fits().schedule(rows, paths=PATHS).attrs["failed"]["AAA"]
    with sd.Desk(fits(), tmp_path, clock="feed", paths=PATHS) as desk:
        with pytest.warns(sd.DataWarning, match="do not fit under"):
            receipt = desk.add_orders([row | {"side": "buy"} for row in rows])
        assert [f"Order {each.row}: {each.reason}" for each in receipt.refused] == [failed]
        assert [(each.order_id, each.caution) for each in desk.slices()] == [("first", "")]


@pytest.mark.parametrize("size", [0.07, 2], ids=["fits alone", "does not"])
def test_a_refused_order_takes_no_part_of_the_cap(size):
    order = {"symbol": "AAA", "shares": int(0.07 * daily_volume()), "max_participation": 0.1}
    strict = order | {"shares": int(size * daily_volume()), "at_cap": False}
    with pytest.warns(sd.DataWarning, match="Order 2: .* do not fit"):
        together = fits().schedule([order | {"at_cap": False}, strict], paths=PATHS)
    assert together["shares"].tolist() == fits().schedule([order], paths=PATHS)["shares"].tolist()


def test_a_sheets_own_left_over_is_not_taken_for_the_books():
    with pytest.warns(sd.DataWarning, match="do not affect their plans"):
        table = fits().schedule([{"symbol": "AAA", "shares": 900, "left_over": "none"}])
    assert "left_over" not in table
    assert set(table["order_left_over"]) == {"none"}


def test_orders_of_a_model_with_no_density_do_not_borrow_each_others_paths(days, tmp_path):
    """The tracking rule resamples past days for itself, which gives no density to its neighbour."""
    order = {"symbol": "AAA", "side": "buy", "shares": 5000}
    rows = [
        order | {"id": "plain"},
        order | {"id": "tracking", "rule": "tracking"},
        order | {"id": "capped", "max_participation": 0.1},
    ]
    for n, arrival in enumerate([rows, rows[::-1], rows[1:]]):
        with (
            sd.Desk(days[False][0], tmp_path / str(n), clock="feed", paths=PATHS) as desk,
            pytest.warns(sd.DataWarning, match="needs a model with a predictive density"),
        ):
            receipt = desk.add_orders(arrival)
        assert [refusal.name for refusal in receipt.refused] == ["capped"]

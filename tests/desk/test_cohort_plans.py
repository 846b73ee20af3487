"""Plans that are made side by side, against those that `SymbolPlanner` makes one at a time."""

import auction_markets
import numpy as np
import pandas as pd
import pytest
from desks import SYMBOLS, bars, daily_volume, fill, fits, order
from numpy.testing import assert_allclose, assert_array_equal
from samples import at_values
from tiers import sweep

import bayes_splinedcs as sd
from bayes_splinedcs.desk.cohort import Cohort
from bayes_splinedcs.desk.cohort_plans import CohortPlans
from bayes_splinedcs.desk.shortcut import Shortcut
from bayes_splinedcs.execution.lots import slice_order, slice_orders
from bayes_splinedcs.execution.rules.share_moments import ShareMoments
from bayes_splinedcs.execution.rules.tracking_problem import Problem

pytestmark = pytest.mark.xdist_group("desk")


def book():
    """On each symbol, an order whose cap is loose, tight or too tight, and one with none."""
    capped = [
        (0.02, {"rule": "tracking", "lot": 100}),
        (0.093, {"rule": "tracking", "lot": 7, "patience": 0.02, "traded": 30}),
        (0.3, {"lot": 100}),
    ]
    orders = []
    for symbol, (size, terms) in zip(SYMBOLS, capped, strict=True):
        shares = int(size * daily_volume(symbol))
        orders.append(order(symbol, symbol, shares, max_participation=0.1, **terms))
        orders.append(order(f"free {symbol}", symbol, 20_050, rule="tracking", lot=100))
    return orders


def slices_of_a_day(folder, lateness):
    """Fills come `lateness` bars late. One order misses its first five, and so begins late."""
    table = bars()
    table.loc[[10, 13], "volume"] = 0
    found, sent, fills = [], {}, []
    with sd.Desk(fits(), folder, clock="feed", paths=36) as desk:
        assert not desk.add_orders(book()).refused
        for n, (time, new) in enumerate(table.groupby("timestamp")):
            found.append(desk.slices())
            fills.append([])
            for each in found[-1]:
                shares = each.target - sent.get(each.order_id, 0)
                if shares > 0 and (n > 4 or each.order_id != "free BBB"):
                    sent[each.order_id] = each.target
                    fills[-1].append(fill(str(n), each.order_id, shares, f"{time:%H:%M}"))
            if n >= lateness:
                desk.add_fills(fills[n - lateness])
            desk.add_bars(new)
    return found


@pytest.mark.parametrize("lateness", sweep([0, 2], quick=[2]))
def test_slices_targets_and_cautions_are_those_of_the_long_way(tmp_path, monkeypatch, lateness):
    answers = []
    first_slice = CohortPlans.first_slice

    def noted(plans, i):
        answers.append(first_slice(plans, i))
        return answers[-1]

    monkeypatch.setattr(CohortPlans, "first_slice", noted)
    quickly = slices_of_a_day(tmp_path / "quick", lateness)
    monkeypatch.setattr(Shortcut, "dues", lambda *_: iter(()))
    assert quickly == slices_of_a_day(tmp_path / "long", lateness)
    assert sum(map(bool, answers)) > 50
    assert None in answers
    assert any(answer and answer.cautions for answer in answers)


@pytest.mark.slow
def test_symbols_whose_auctions_differ_in_size_are_one_cohort(tmp_path, monkeypatch):
    """One order's window ends within the bin of the auction, so the size matters to it."""
    market = auction_markets.MARKETS["wide bars, late print"]
    table = auction_markets.bars(market)
    is_auction = table["timestamp"].dt.strftime("%H:%M") == market.closing
    heavier = table.assign(volume=table["volume"] * np.where(is_auction, 3, 1))
    tables = {"A": table, "B": heavier, "C": heavier}
    table = pd.concat(own.assign(symbol=symbol) for symbol, own in tables.items())
    is_past = table["timestamp"] < auction_markets.TODAY
    stated = {"hours": market.hours, "calendar": "none", "absent": "zero", "freq": "5min"}
    model = auction_markets.density_fit(market).model
    universe = sd.read_universe(table[is_past], auctions="merge", **stated)
    fitted = sd.UniverseFit.of(at_values(model, data) for data in universe.values())
    assert fitted["A"].data.auctions != fitted["B"].data.auctions
    terms = {"rule": "tracking", "max_participation": 0.2, "shares": 9_000}
    orders = [order("A", "A", **terms), order("B", "B", **terms)]
    orders.append(order("C", "C", end="10:28", **terms))

    def slices(folder):
        with sd.Desk(fitted, folder, clock="feed", paths=32) as desk:
            desk.add_orders(orders)
            desk.add_bars(table[table["timestamp"] == auction_markets.at("10:15")])
            return desk.slices()

    sizes = []
    set_up = Cohort.__init__
    monkeypatch.setattr(Cohort, "__init__", lambda *a: sizes.append(len(a[1])) or set_up(*a))
    quickly = slices(tmp_path / "quick")
    assert sizes == [3]
    monkeypatch.setattr(Shortcut, "dues", lambda *_: iter(()))
    assert quickly == slices(tmp_path / "long")


@pytest.mark.parametrize("n_paths", [1, 8, 13])
def test_the_moments_are_the_means_over_the_paths(n_paths):
    rng = np.random.default_rng(0)
    volume = rng.lognormal(size=(3, 5, n_paths)) * (rng.random((3, 5, n_paths)) > 0.2)
    traded = np.array([0.0, 2.0, 30.0])
    totals = traded[:, None, None] + volume.sum(axis=1, keepdims=True)
    shares = volume / totals
    before = traded[:, None, None] / totals
    floor = 0.1 * shares.mean(axis=2, keepdims=True).clip(1e-9)
    progress = before + shares.cumsum(axis=1)
    expected = volume, shares, progress**2, 1 / np.maximum(shares, floor), before
    for found, on_paths in zip(ShareMoments.of(volume, traded), expected, strict=True):
        assert_allclose(found, on_paths.mean(axis=2), rtol=1e-13)


@pytest.mark.parametrize("n_bins", [1, 2, 9])
@pytest.mark.parametrize("one_is_broken", [False, True])
def test_problems_are_solved_together_as_they_are_apart(n_bins, one_is_broken):
    rng, n = np.random.default_rng(n_bins), 60
    problems = Problem(
        risk=rng.uniform(0.01, 0.3, (n, n_bins - 1)),
        target=np.sort(rng.random((n, n_bins - 1))),
        depth=rng.uniform(5, 200, (n, n_bins)),
        reached=np.zeros((n, 1)),
    )
    if one_is_broken:
        problems.depth[7] = np.nan
    done = rng.uniform(0, 0.9, (n, 1))
    caps = rng.uniform(0, 2.5 / n_bins, (n, n_bins)) * (rng.random((n, n_bins)) > 0.1)
    apart = [problems.of_rows(i).weights(done[i, 0], caps[i]) for i in range(n)]
    assert_allclose(problems.weights(done, caps), apart, rtol=1e-12)


def test_orders_are_cut_together_as_they_are_apart():
    rng, n = np.random.default_rng(0), 300
    weights = rng.dirichlet(np.ones(6), n)
    shares = rng.integers(1, 3000, n)
    lots = rng.choice([1, 7, 100], n)
    caps = rng.uniform(0, 1, (n, 6)) * rng.choice([300, 1000, 5000, np.inf], (n, 1))
    rows = zip(weights, shares.tolist(), lots.tolist(), caps, strict=True)
    apart = [slice_order(*row) for row in rows]
    assert_array_equal(slice_orders(weights, shares, lots, caps), apart)

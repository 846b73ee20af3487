"""The tracking rule against brute force, and an order's outlook against simulation."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import at_values
from scipy import optimize, stats
from tiers import sweep

import bayes_splinedcs as sd
from bayes_splinedcs.execution.rules.tracking_problem import PATIENCE, Problem
from bayes_splinedcs.execution.volatility import Volatility
from bayes_splinedcs.execution.vwap_error import WIDENING

pytestmark = pytest.mark.xdist_group("tracking")
MODEL = sd.load_model("static")
BRANCHES, USUAL, BY_TIME = 5, np.array([3.0, 1.5, 1.0, 2.5]), np.array([0, 0.5, 0.2, 0.3])


def priced(data, elasticity, seed=0):
    """The morning is twice as volatile as the afternoon."""
    bins, rng = data.bins, np.random.default_rng(seed)
    surprise = bins.volume / pd.Series(bins.volume).groupby(bins.position).transform("mean")
    sd_of_return = 1e-3 * (1 + (bins.position < 5)) * surprise.to_numpy() ** (elasticity / 2)
    return data.with_volume(bins.volume, 50 * np.exp(np.cumsum(rng.normal(0, sd_of_return))))


@pytest.fixture(scope="module")
def data():
    return priced(MODEL.simulate(220, seed=3, freq="30min", calendar="XNYS"), 0.8)


@pytest.fixture(scope="module")
def fit(data):
    return at_values(MODEL, data.select_days(0, 60))


def tree():
    """Every course of a day of four bins, in which surprises last. All are equally likely."""
    levels = 0.45 * stats.norm.ppf((np.arange(BRANCHES) + 0.5) / BRANCHES)
    shocks = np.array(list(product(levels, repeat=len(USUAL))))
    lasting = np.triu(0.6 ** -np.subtract.outer(*[np.arange(len(USUAL))] * 2))
    return USUAL * np.exp(shocks @ lasting)


def least_loss(shares, variance, cap):
    """By dynamic programming over every history, and every part of the order done."""
    grid, market = np.linspace(0, 1, 201), shares.cumsum(axis=1)
    step = grid - grid[:, None]
    barred = np.where((step < 0) | (step > cap + 1e-9), np.inf, 0.0)
    value = np.tile(np.where(grid == 1, 0.0, np.inf), (len(shares), 1))
    for t in reversed(range(shares.shape[1])):
        risk = variance[:, t + 1, None] if t + 1 < shares.shape[1] else 0
        gap = (risk * (grid - market[:, t, None]) ** 2).reshape(BRANCHES**t, -1, len(grid))
        later = value.reshape(BRANCHES**t, -1, len(grid)).mean(axis=1) + gap.mean(axis=1)
        cost = PATIENCE**2 * (1 / shares[:, t]).reshape(BRANCHES**t, -1).mean(axis=1)
        value = (later[:, None] + cost[:, None, None] * step**2 + barred).min(axis=2)
    return value[0, 0]


def loss_of_the_rule(volume, shares, variance, cap, lag):
    slices = np.zeros(volume.shape)
    for t in range(volume.shape[1]):
        for rows in np.split(np.arange(len(volume)), BRANCHES**t):
            traded, done = volume[rows[0], :t].sum(), slices[rows[0], :t].sum()
            problem = Problem.of(volume[rows, t:], variance[rows, t:].mean(0), traded, lag)
            slices[rows, t] = problem.at(None).solve(done, np.full(len(USUAL) - t, cap))[0]
    assert_allclose(slices.sum(axis=1), 1)
    gaps = (slices - shares).cumsum(axis=1)[:, :-1]
    return ((variance[:, 1:] * gaps**2).sum(1) + PATIENCE**2 * (slices**2 / shares).sum(1)).mean()


@pytest.mark.parametrize(
    ("power", "cap", "excess"),
    [(0, 1.0, 0.001), (0, 0.3, 0.001), (1, 1.0, 0.02), (1, 0.35, 0.02), (2, 1.0, 0.03)],
)
def test_the_rule_comes_near_the_optimum_by_brute_force(power, cap, excess):
    """Variance is fixed, or rises with the volume from its bin to the close, which sets the lag."""
    volume = tree()
    shares, rest = volume / volume.sum(1, keepdims=True), volume[:, ::-1].cumsum(1)[:, ::-1]
    variance = BY_TIME * rest**power / (rest**power).mean(axis=0)
    market = shares.cumsum(axis=1)[:, :-1]
    lag = (variance[:, 1:] * (market.mean(axis=0) - market) / market.std(axis=0)).sum(1).mean()
    ratio = loss_of_the_rule(volume, shares, variance, cap, lag) / least_loss(shares, variance, cap)
    assert 0.995 < ratio < 1 + excess


def tilted(variance, so_far, lag):
    """Higher where heavy volume follows, until under its weights `so_far` is `lag` sd too low.

    Each of the BRANCHES knows the bin before, and keeps its mean.
    """
    variance, later = variance.reshape(BRANCHES, -1), -stats.zscore(so_far.reshape(BRANCHES, -1), 1)

    def with_slope(slope):
        raised = variance * np.exp(slope * later)
        return (raised * (variance.mean(axis=1) / raised.mean(axis=1))[:, None]).ravel()

    z = stats.zscore(so_far)
    return with_slope(optimize.brentq(lambda b: np.average(z, weights=with_slope(b)) + lag, -9, 9))


@pytest.mark.parametrize("cap", [1.0, 0.35])
@pytest.mark.parametrize("elasticity", sweep([0, 0.4, 0.8, 1.0, 1.5], quick=[0.8]))
def test_the_shipped_rule_is_within_2_percent_where_prices_move_as_it_believes(elasticity, cap):
    """Variance rises with its bin's volume, and with later volume by what the lag says."""
    volume, believed = tree(), Volatility(USUAL, BY_TIME, elasticity)
    shares = volume / volume.sum(axis=1, keepdims=True)
    variance = believed.relative(np.arange(len(USUAL)), volume)
    for t in range(len(USUAL) - 1):
        for rows in np.split(np.arange(len(volume)), BRANCHES**t):
            so_far = shares[rows, : t + 1].sum(axis=1)
            variance[rows, t + 1] = tilted(variance[rows, t + 1], so_far, believed.lag)
    loss = loss_of_the_rule(volume, shares, variance, cap, believed.lag)
    assert 0.995 < loss / least_loss(shares, variance, cap) < 1.02


def test_the_lag_costs_a_sixth_where_variance_follows_only_its_own_bin():
    """That is the limit which docs/forecasting.md states. Real markets are not like this."""
    volume, believed = tree(), Volatility(USUAL, BY_TIME)
    shares, variance = volume / volume.sum(1, keepdims=True), believed.relative(range(4), volume)
    loss = loss_of_the_rule(volume, shares, variance, 1.0, believed.lag)
    assert loss / least_loss(shares, variance, 1.0) == pytest.approx(1.17, abs=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_a_plan_under_bounds_is_the_exact_minimum(seed):
    rng, n = np.random.default_rng(seed), 9
    target, done = np.sort(rng.random(n - 1)), rng.uniform(0, 0.6)
    problem = Problem(rng.uniform(0.01, 0.3, n - 1), target, rng.uniform(5, 200, n), 0.0)
    caps = rng.uniform(0.15, 0.3, n) * (np.arange(n) != seed)

    def loss(w):
        return problem.risk @ (done + w.cumsum()[:-1] - target) ** 2 + w**2 @ (1 / problem.depth)

    whole = {"type": "eq", "fun": lambda w: done + w.sum() - 1}
    bounds = optimize.Bounds(0, caps)
    best = optimize.minimize(loss, caps / 2, bounds=bounds, constraints=whole, tol=1e-14)
    assert_allclose(problem.solve(done, caps), best.x, atol=1e-5)


@pytest.mark.parametrize("elasticity", [0, 0.8])
def test_volatility_is_learned_by_time_of_day_and_by_volume(elasticity, data):
    found = Volatility.of(priced(data, elasticity).bins, 13)
    assert found.elasticity == pytest.approx(elasticity, abs=0.2)
    assert found.shape[:5].mean() / found.shape[5:].mean() == pytest.approx(4, rel=0.3)
    assert np.sqrt(found.level * found.shape[5:].mean()) == pytest.approx(1e-3, rel=0.3)


def test_an_order_that_is_behind_catches_up_and_one_ahead_waits(fit, data):
    noon = fit.update(data.head(len(fit.data) + 5))

    def first(traded, **terms):
        slices = noon.schedule(100_000, traded=traded, **terms)["shares"]
        assert (slices.sum(), slices.min() >= 0) == (100_000 - traded, True)
        return slices.iloc[0]

    assert first(10_000, rule="tracking") > 2 * first(10_000)
    assert first(85_000, rule="tracking") == 0
    assert first(10_000, rule="tracking", patience=10) == pytest.approx(first(10_000), rel=0.15)
    with pytest.warns(sd.DataWarning, match="hurries to catch up"):
        assert first(0, rule="tracking") > 1.5 * first(0, rule="tracking", start="12:00")


def test_windows_lots_and_caps_hold(fit):
    terms = {"lot": 100, "start": "10:10", "end": "15:00", "max_participation": 0.1}
    room = 0.1 * fit.schedule(start="10:10", end="15:00")["volume_q50"].sum()
    shares = int(0.9 * room) // 100 * 100 + 50
    plan = fit.schedule(shares, rule="tracking", **terms)
    assert (plan["shares"].sum(), (plan["shares"] % 100 > 0).sum()) == (shares, 1)
    assert (plan["shares"] <= 0.1 * plan["volume_q50"]).all()
    assert (plan["shares"] > 0.1 * plan["volume_q50"] - 100).any()
    assert f"{plan['start'].iloc[0]:%R}-{plan['end'].iloc[-1]:%R}" == "10:10-15:00"


def trade(fit, data, n_bins, shares, **terms):
    slices = []
    for n in range(len(fit.data), len(fit.data) + n_bins):
        now = fit.update(data.head(n))
        days = {"days": terms["days"] - (n - len(fit.data)) // 13} if "days" in terms else {}
        slices.append(now.next_slice(shares, traded=sum(slices), **terms | days).shares)
    return np.array(slices)


@pytest.mark.filterwarnings("ignore:1 bins in a row are zero", "ignore:Nothing traded in 1 bin")
@pytest.mark.filterwarnings("ignore:1 of the .* bins so far of .* are missing")
@pytest.mark.filterwarnings("ignore:The order is .* times")  # huge, so that rounding is nothing
def test_the_backtest_and_the_live_path_give_the_same_slices(data):
    volume = data.select_days(0, 62).bins.volume.copy()
    volume[[-20, -13, -9]] = np.nan, 0, np.nan
    data = data.select_days(0, 62).with_volume(volume, data.bins.price[: len(volume)])
    terms = {"rule": "tracking", "patience": 0.05}
    weights = sd.backtest(data, "static", 60, **terms).forecasts["dynamic_weight"]
    fit = MODEL.fit(data.select_days(0, 60), "map", seed=0, progress=False)
    live = [trade(fit.update(data.select_days(0, n)), data, 13, 10**9, **terms) for n in (60, 61)]
    assert_allclose(np.concatenate(live), 1e9 * weights, atol=3)


@pytest.mark.parametrize("rule", sweep(["ratio", "share", "tracking"], quick=["tracking"]))
def test_an_order_over_several_days(rule, fit, data):
    terms = {"rule": rule, "start": "10:00", "end": "15:00", "days": 3}
    plan = fit.schedule(90_000, **terms)
    assert plan.index.equals(
        data.select_days(60, 63).to_series().between_time("10:00", "14:30").index
    )
    assert_allclose(plan["shares"].groupby(plan.index.date).sum(), 30_000, rtol=0.15)
    slices = trade(fit, data, 37, 90_000, since=str(data.days[60].date()), paths=256, **terms)
    assert slices.sum() == 90_000
    assert np.array_equal(slices > 0, data.select_days(60, 63).bins.index.isin(plan.index)[:37])


def test_since_counts_the_days_already_traded(fit, data):
    later, terms = fit.update(data.select_days(0, 61)), {"traded": 10_000, "rule": "tracking"}
    behind = later.schedule(90_000, days=2, since=str(data.days[60].date()), **terms)
    fresh = later.schedule(90_000, days=2, **terms)
    assert behind["shares"].iloc[0] > 2 * fresh["shares"].iloc[0]
    assert_allclose(fresh["shares"], later.schedule(80_000, days=2, rule="tracking")["shares"])


@pytest.mark.slow
def test_the_outlook_matches_what_happens(fit, data):
    result = sd.backtest(data, fit.model, 60, rule="tracking")
    errors = result.daily["dynamic_tracking"].to_numpy()
    ahead = [fit.update(data.select_days(0, n)) for n in range(60, 220)]
    found = pd.DataFrame([each.outlook(1000, rule="tracking") for each in ahead])
    assert np.mean(errors <= found["tracking_upper"]) == pytest.approx(0.9, abs=0.06)
    predicted = np.sqrt(np.mean(found["tracking_error"] ** 2))
    assert predicted / WIDENING == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.2)
    realised = np.array([1000 / day.volume.sum() for day in data.select_days(60).bins.by_day()])
    assert found["participation"].mean() == pytest.approx(realised.mean(), rel=0.05)
    kept = fit.outlook(1000, rule="tracking", replanned=False)
    assert kept.tracking_error > found["tracking_error"][0]


def test_late_in_the_day_the_error_is_what_was_paid(fit, data):
    day = data.select_days(60, 61).bins
    late = fit.update(data.head(len(fit.data) + 12))
    paid = 1.002 * np.average(day.price[:12], weights=day.volume[:12])
    found = late.outlook(100_000, traded=87_000, paid=paid)
    actual = 1e4 * (
        (0.87 * paid + 0.13 * day.price[-1]) / np.average(day.price, weights=day.volume) - 1
    )
    assert 10 < found.tracking_lower < actual < found.tracking_upper < 25
    with pytest.warns(sd.DataWarning, match="Set paid"):
        late.outlook(100_000, traded=87_000)
    unpriced = fit.update(late.data.to_series())
    with pytest.warns(sd.DataWarning, match="so far have no prices"):
        assert np.isnan(unpriced.outlook(100_000, traded=87_000, paid=paid).tracking_error)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"lots": 3}, "Did you mean 'lot'"),
        ({"paths": 1}, "at least 16"),
        ({"shares": 1e19}, "most"),
    ],
)
def test_an_outlook_refuses_what_it_cannot_obey(terms, message, fit):
    with pytest.raises(sd.InputError, match=message):
        fit.outlook(**{"shares": 100} | terms)


def test_an_order_that_cannot_finish_says_when_it_would(fit):
    volume = fit.forecast(days=4, seed=5).paths.to_series().unstack()
    totals = volume.iloc[:, :13].sum(axis=1)
    shares = int(0.1 * totals.quantile(0.3))
    enough = fit.outlook(shares, max_participation=0.1, replanned=False).p_finish
    # A day's volume is expected to lie 0.6 of the way from the model's level to the recent one.
    recent = np.log(fit.data.bins.volume.reshape(-1, 13).sum(axis=1))
    shift = 0.6 * (pd.Series(recent).ewm(halflife=2).mean().iloc[-1] - np.log(totals).mean())
    assert enough == pytest.approx((0.1 * totals * np.exp(shift) >= shares).mean(), abs=0.04)
    shares = int(0.1 * volume.iloc[:, :29].median().sum())  # a cap is a part of each bin's median
    found = fit.outlook(shares, max_participation=0.1)
    assert abs(found.finish - volume.columns[29]) <= pd.Timedelta("30min")
    assert found.p_finish < 0.05
    assert np.isnan(found.tracking_error)
    with pytest.raises(sd.InputError, match=f"{found.finish:%F %R}.*days={found.days_needed}"):
        fit.schedule(shares, max_participation=0.1)
    assert fit.schedule(shares, max_participation=0.1, days=found.days_needed)["shares"].sum()
    with pytest.raises(sd.InputError, match="do not fit"):
        fit.schedule(shares, max_participation=0.1, days=found.days_needed - 1)


def test_without_prices_there_is_a_schedule_but_no_basis_points(fit):
    bare = at_values(MODEL, fit.data.with_volume(fit.data.bins.volume))
    assert bare.schedule(5000, rule="tracking")["shares"].sum() == 5000
    with pytest.warns(sd.DataWarning, match="too few prices"):
        assert np.isnan(bare.outlook(5000).tracking_error)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"patience": 0.1}, "setting of"),
        ({"rule": "tracking", "patience": 0}, "lies between"),
        ({"days": 0}, "days is a whole"),
        ({"since": "soon"}, "since is a date"),
        ({"since": "2100-01-01"}, "since lies between"),
    ],
)
def test_bad_terms_are_refused(terms, message, fit):
    with pytest.raises(sd.InputError, match=message):
        fit.schedule(100, **terms)

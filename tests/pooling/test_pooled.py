"""A population is learnt, saved, and serves symbols that it has never seen."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, stats

import bayes_splinedcs as sd
from bayes_splinedcs.pooling import learning
from bayes_splinedcs.pooling.member import SymbolEvidence
from bayes_splinedcs.pooling.model import Pooled
from bayes_splinedcs.pooling.sampling import WIDEST, Joint
from bayes_splinedcs.spec.design import Design

pytestmark = pytest.mark.xdist_group("pooled")

MODEL = sd.load_model("pooled")
SMALL = Pooled(ar=[sd.AR()], level=False, zeros="none", errors="log-normal")
QUIET = {"progress": False, "workers": 1}
MARKET = {"freq": "30min", "calendar": "XNYS"}
OPEN, AFTERNOON = 1.2, 0.8  # what earnings add to the first bin, and the bank to that of 14:00


def simulated(n_symbols, days):
    """With a calendar of each symbol's earnings, after the close, and of a central bank's days."""
    symbols, rows = {}, []
    for i in range(n_symbols):
        data = MODEL.replace(values={"omega": 8.0 + i}).simulate(days, seed=i, **MARKET)
        bins, dates = data.bins, pd.DatetimeIndex(np.unique(data.bins.day))
        reports, meetings = dates[1 + i : -1 : 11], dates[4::9]
        rows += [(day + pd.Timedelta("16:30:00"), f"S{i}", "earnings") for day in reports]
        effect = OPEN * (bins.first & np.isin(bins.day, dates[2 + i :: 11]))
        effect += AFTERNOON * ((bins.position == 9) & np.isin(bins.day, meetings))
        symbols[f"S{i}"] = data.with_volume(bins.volume * np.exp(effect), bins.price)
    rows += [(day + pd.Timedelta("14:00:00"), "", "bank") for day in meetings]
    calendar = pd.DataFrame(rows, columns=["timestamp", "symbol", "category"])
    return sd.Universe(symbols).with_days(calendar)


@pytest.fixture(scope="module")
def universe():
    return simulated(9, 48)


@pytest.fixture(scope="module")
def fits(universe):
    return MODEL.fit(universe.select(list(universe)[:8]).select_days(0, 40), **QUIET)


def bars(data, symbol):
    return data.to_frame().tz_localize(None).reset_index().assign(symbol=symbol)


def test_empirical_bayes_maximises_the_marginal_posterior():
    """For one Gaussian number a symbol, SciPy gives that in closed form."""
    rng, scales = np.random.default_rng(0), Design(SMALL, SMALL.simulate()).scales
    noise = rng.uniform(0.1, 0.4, 30)
    seen = 0.7 + rng.normal(0, np.hypot(0.5, noise))
    stated = np.array([[0.0], [2.0]])
    evidence = [
        SymbolEvidence(["a"], np.array([y / s**2]), np.array([[s**-2]]), stated, {}, [], scales, ())
        for y, s in zip(seen, noise, strict=True)
    ]
    prior_sd = 2 / np.sqrt(1 + 29 * learning.CORRELATION)

    def loss(x):
        fit = stats.norm.logpdf(seen, x[0], np.hypot(np.exp(x[1]), noise)).sum()
        weight, typical = learning.SD_WEIGHT, 2 * learning.TYPICAL_SD
        spread = stats.invgamma.logpdf(np.exp(2 * x[1]), weight / 2, scale=weight * typical**2 / 2)
        return -fit - stats.norm.logpdf(x[0], 0, prior_sd) - spread - 2 * x[1]

    mean, log_sd = optimize.minimize(loss, [0, 0]).x
    assert_allclose(learning.learn(evidence).rows["a"], [mean, 0, np.exp(log_sd)], atol=1e-4)


@pytest.mark.slow
def test_the_population_has_the_mean_and_the_spread_of_its_symbols():
    logs = np.log(0.06) + 0.35 * stats.norm.ppf((np.arange(16) + 0.5) / 16)
    models = [SMALL.replace(values={"kappa_eta_1": gain}) for gain in np.exp(logs)]
    data = {f"S{i}": m.simulate(100, seed=i, **MARKET) for i, m in enumerate(models)}
    found = SMALL.fit(sd.Universe(data), **QUIET).population
    assert found.loc["kappa_eta_1", "typical"] == pytest.approx(0.06, rel=0.15)
    assert found.loc["kappa_eta_1", "sd"] == pytest.approx(0.35, rel=0.35)
    assert found.loc["sigma", "sd"] < 0.1  # in which they do not differ


@pytest.mark.slow
def test_the_memory_of_the_shape_is_not_unlearnt(fits):
    """Its offsets fit a sample's shape, which leaves the memory nothing to explain."""
    stated = MODEL.priors_for(fits["S0"].sample)["kappa_own"].arguments["mu"]
    found = fits["S0"].parameters["estimate"]
    assert np.log(found["kappa_own"]) == pytest.approx(stated, abs=0.03)
    assert found["edge_gain_own[close]"] == pytest.approx(0.7, abs=0.02)


@pytest.mark.slow
def test_special_days_move_the_shape_of_a_symbol_that_has_seen_none(universe, fits):
    data = universe["S8"]
    fit = fits.model.fit(data.select_days(0, 4), "map")
    assert not fit.sample.bins.regressors.any()
    bins = data.bins[len(fit.sample) :]
    parts = fit.update(data).components().iloc[len(fit.sample) :]
    effect = (parts["special_days"] + parts["regressors"]).to_numpy()
    bank, earnings = (
        bins.regressors[:, data.regressor_names.index(x)] > 0 for x in ("day:bank", "day:earnings")
    )
    assert effect[earnings & bins.first].mean() == pytest.approx(OPEN, abs=0.3)
    assert effect[bank & (bins.position == 9)].mean() > AFTERNOON / 2
    assert abs(effect[(earnings | bank) & (bins.position == 6)].mean()) < 0.2


@pytest.mark.slow
def test_a_saved_population_serves_a_symbol_from_before_its_first_bar(universe, fits, tmp_path):
    fits.save(tmp_path / "universe.nc")
    loaded = sd.load_fit(tmp_path / "universe.nc")
    assert_frame_equal(loaded.population, fits.population)
    assert_frame_equal(loaded["S1"].schedule(1000), fits["S1"].schedule(1000))

    waiting = loaded.expecting("S8")
    assert "no bars" in str(waiting["S8"].summary())
    weights = waiting["S8"].vwap_weights()["weight"]
    usual = np.mean([fit.vwap_weights()["weight"] for fit in fits.values()], axis=0)
    assert_allclose(weights, usual, rtol=0.25)

    new = universe["S8"].select_days(40, 47)
    for before in (waiting, loaded):
        after = before.update(bars(new.head(2), "S8"))
        median = after["S8"].forecast(bins=1).paths.median().item()
        assert 0.2 < median / new.bins.volume[2] < 5  # a typical symbol's is 90 times less
    for stop in (3, 70, 91):
        after = after.update(bars(new.head(stop), "S8"))
    assert len(after["S8"].sample) == 70  # a week, after which its parameters stay
    after.save(tmp_path / "universe.nc")
    assert_frame_equal(
        sd.load_fit(tmp_path / "universe.nc")["S8"].schedule(), after["S8"].schedule()
    )


@pytest.mark.slow
def test_no_forecast_depends_on_any_symbols_later_bars(universe):
    data = {s: universe[s].select_days(0, 14) for s in ("S0", "S1")}
    data["NEW"] = universe["S2"].select_days(12, 14)
    t, model = data["NEW"].bins.index[5], SMALL.replace(prices=MODEL.prices)

    def forecasts(factor):
        changed = {}
        for symbol, own in data.items():
            later = np.where(own.bins.index >= t, factor, 1.0)
            changed[symbol] = own.with_volume(own.bins.volume * later, own.bins.price * later**0.01)
        table = sd.backtest(sd.Universe(changed), [model], 12, paths=32, **QUIET).forecasts
        return table.set_index(["timestamp", "symbol"])[["median", "mean", "dynamic_weight"]]

    before, after = forecasts(1.0).sort_index(), forecasts(7.0).sort_index()
    assert len(before.loc[:t]) == 3 * 6
    assert_frame_equal(before.loc[:t], after.loc[:t], check_exact=True)
    assert (before["median"] != after["median"]).iloc[18:].all()


@pytest.mark.slow
def test_one_bad_symbol_stops_no_other_and_workers_change_nothing():
    data = {f"S{i}": SMALL.simulate(12, seed=i, **MARKET) for i in range(3)}
    data["FLAT"] = data["S0"].with_volume(np.full(len(data["S0"]), 100.0))
    data["HOURLY"] = SMALL.simulate(30, seed=0, freq="1h")
    found = []
    for workers in (1, 2):
        with pytest.warns(sd.DataWarning) as caught:
            found.append(SMALL.fit(sd.Universe(data), workers=workers, progress=False))
    assert any("fitted alone" in str(each.message) for each in caught)
    assert (list(found[0].failed), len(found[0])) == (["FLAT"], 4)
    assert_frame_equal(found[0].parameters, found[1].parameters, check_exact=True)
    assert_frame_equal(found[0].refit("HOURLY").parameters, found[0].parameters)
    with pytest.raises(sd.InputError, match="population is of days with 13 bins"):
        found[0].model.fit(data["HOURLY"], "map")
    with pytest.raises(sd.InputError, match="is a prior"):
        SMALL.fit(sd.Universe(data), "ml")


def test_the_hierarchys_density_is_the_sum_of_its_parts():
    symbols = [SMALL.simulate(8, seed=i, **MARKET) for i in range(3)]
    joint, rng = Joint(SMALL, symbols), np.random.default_rng(0)
    hierarchy = joint.hierarchy

    def by_hand(point):
        moves, growth, own = joint.split(point[None])
        lines, sd = joint.lines + moves[0], joint.sd * np.exp(growth[0])
        weight = learning.SD_WEIGHT
        total = stats.norm.logpdf(lines, hierarchy.centre, hierarchy.precision**-0.5).sum()
        scale = weight * hierarchy.typical_sd**2 / 2
        total += (stats.invgamma.logpdf(sd**2, weight / 2, scale=scale) + 2 * np.log(sd)).sum()
        total += stats.norm.logpdf(sd, 0, WIDEST * joint.sd).sum()
        for block, z in zip(joint.blocks, own, strict=True):
            coordinates, x = block.member.coordinates, block.point(z, moves, growth)[0][0]
            total += block.member.density(x)[0] - stats.norm.logpdf(x[block.pooled]).sum()
            mean = block.covariates @ lines[:, block.places] @ coordinates.directions
            linked = coordinates.centres + coordinates.scales * x[block.pooled]
            total += stats.norm.logpdf(linked, mean, sd[block.group]).sum()
            moved = block.point(z + np.eye(block.size), moves, growth)[0] - x  # it is linear in z
            total += np.linalg.slogdet(moved)[1]
        return total

    here, there = rng.normal(0, 0.7, (2, joint.size))
    assert joint(here)[0] - joint(there)[0] == pytest.approx(by_hand(here) - by_hand(there))
    assert_allclose(joint(here)[1], optimize.approx_fprime(here, by_hand, 1e-6), atol=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
def test_nuts_agrees_with_empirical_bayes_and_keeps_the_populations_draws(tmp_path, monkeypatch):
    widths, many = set(), Joint.many
    monkeypatch.setattr(Joint, "many", lambda self, x: widths.add(len(x)) or many(self, x))
    data = sd.Universe({f"S{i}": SMALL.simulate(20, seed=i, **MARKET) for i in range(4)})
    short = SMALL.fit(data, **QUIET).parameters
    fits = SMALL.fit(data, "nuts", draws=100, tune=50, chains=2, cores=1, seed=0, **QUIET)
    assert 2 in widths  # the chains share lanes
    full = fits.parameters[fits.parameters["sd"] > 0]
    assert ((short["estimate"] - full["estimate"]).abs() / full["sd"]).max() < 1
    assert 0.7 < (short["sd"] / full["sd"]).median() < 1.05
    fits.save(tmp_path / "universe.nc")
    draws = sd.load_fit(tmp_path / "universe.nc").population_draws
    assert draws["sd"].sel(parameter="sigma").shape == (2, 100)
    with pytest.warns(sd.DataWarning, match="S0: Its fit is at the mode"):
        fits.refit("S0")


@pytest.mark.slow
@pytest.mark.parametrize("expected", [False, True])
def test_a_listing_on_a_finer_feed_keeps_all_of_its_first_bin(expected, universe, fits):
    first = bars(universe["S8"].select_days(40, 41).head(1), "S8")
    fits = fits.expecting("S8") if expected else fits
    for minutes in (0, 10, 20):
        stamp = first["timestamp"] + pd.Timedelta(minutes=minutes)
        fits = fits.update(first.assign(timestamp=stamp), bar="10min")
        begins = fits["S8"].schedule(100)["start"].iloc[0].tz_localize(None)
        assert begins == stamp.item() + pd.Timedelta("10min")
    assert fits["S8"].data.bins.volume[-1] == 3 * first["volume"].item()


def test_an_expected_symbol_is_read_as_the_others_are():
    data = {f"S{i}": SMALL.simulate(12, seed=i, **MARKET) for i in range(3)}
    table = sd.Universe(data).to_frame()
    table["timestamp"] += pd.Timedelta("30min")
    old, new = table.query("symbol != 'S2'").groupby("symbol").head(-13), table.iloc[-13:-11]
    fits = SMALL.fit(sd.read_universe(old, label="end"), **QUIET).expecting("S2")
    found = fits.update(new.assign(symbol="S2"))["S2"].data.today()
    assert found.volume.tolist() == new["volume"].tolist()


@pytest.mark.slow
def test_a_young_fit_takes_a_revised_bar_and_a_split(universe, fits):
    new = bars(universe["S8"].select_days(40, 41).head(2), "S8")
    forming = new.assign(volume=new["volume"] * [1, 0.1])
    right = fits.update(new)["S8"].schedule()
    assert_frame_equal(fits.update(forming).update(new)["S8"].schedule(), right)
    waiting = fits.expecting("S8").update(splits=f"S8:{universe.days[40]:%F}:2")
    assert waiting["S8"].schedule(100)["shares"].sum() == 100


@pytest.mark.slow
def test_a_listing_whose_day_is_unlike_the_others_is_pointed_out():
    universe = sd.example("universe")
    model = sd.load_model("pooled").fit(universe, workers=1, progress=False).model
    usual = universe["ALDER"].select_days(0, 5)
    bins = usual.bins
    odd = usual.with_volume(bins.volume * np.exp(1.5 * np.cos(bins.position)), bins.price)
    facts = [model.fit(data, "map", progress=False).summary().facts for data in (usual, odd)]
    assert ["Shape of the day" in each for each in facts] == [False, True]

"""Probabilities of counts and lots are never set against densities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import at_values

import bayes_splinedcs as sd

QUIET = {"progress": False}
BURR = sd.SplineDCS(name="burr", errors="burr", spline=None, level=False, ar=[])
BURR = BURR.replace(values={"omega": 5.5, "nu": 1.7, "zeta": 2.2, "p_zero": 0.1})
LOTS = BURR.replace(name="lots", errors="lots", lot=100)
DATA = LOTS.simulate(20, seed=0, freq="30min")
SAMPLE = DATA.select_days(0, 12)


def updated(model):
    return at_values(model, SAMPLE).update(DATA)


def test_a_density_put_on_lots_scores_as_the_law_of_those_lots():
    fits = [updated(BURR), updated(LOTS)]
    comparison = sd.compare(fits, on="later")
    scores = comparison.pointwise
    assert_allclose(scores["burr"]["log_score"], fits[1].log_scores(), rtol=1e-8)
    assert (fits[0].log_scores() - scores["burr"]["log_score"]).mean() < -3
    assert any("same multiples of 100" in warning for warning in comparison.warnings)


@pytest.mark.filterwarnings("ignore:All volume is in multiples")
def test_what_cannot_be_put_on_the_same_lots_is_refused():
    lots, peer = updated(LOTS), sd.load_model("kalman").fit(SAMPLE).update(DATA)
    with pytest.raises(
        sd.InputError, match="lots of 100 and half gives probabilities of lots of 50"
    ):
        sd.compare({"lots": lots, "half": updated(LOTS.replace(lot=50))}, on="later")
    with pytest.raises(sd.InputError, match="kalman gives a density"):
        sd.compare([lots, peer], on="later")
    with pytest.raises(sd.InputError, match='on="later" puts both on the same lots'):
        sd.compare([lots, updated(BURR)])
    with pytest.raises(sd.InputError, match="cannot be compared"):
        sd.likelihood_ratio(updated(BURR), lots)


@pytest.mark.slow
def test_a_backtest_of_both_kinds_leaves_out_the_log_probabilities():
    with pytest.warns(UserWarning, match="log score of lots is left out"):
        scores = sd.backtest(DATA, [LOTS, BURR], 15, **QUIET).scores
    assert scores["log_score"].isna().to_dict() == {"lots": True, "burr": False}
    assert scores["crps"].notna().all()
    assert sd.backtest(DATA, LOTS, 15, **QUIET).scores["log_score"].notna().all()


def test_a_sample_must_be_whole_and_a_later_odd_lot_is_cautioned():
    volume = DATA.bins.volume.copy()
    volume[-20] = 260.0
    odd = DATA.with_volume(volume)
    with pytest.raises(
        sd.InputError, match=r"1 bin\(s\) do not hold a multiple of 100, such as 260"
    ):
        LOTS.fit(odd, "map", **QUIET)
    with pytest.raises(sd.InputError, match="count_trades=True"):
        sd.load_model("counts").fit(DATA.with_volume(volume / 100), "map", **QUIET)
    with pytest.warns(sd.DataWarning, match="nearest whole lot"):
        scores = at_values(LOTS, SAMPLE).update(odd).log_scores()
    volume[-20] = 300.0
    assert_allclose(scores, at_values(LOTS, SAMPLE).update(DATA.with_volume(volume)).log_scores())


def test_a_lot_that_is_too_small_is_warned_of():
    with pytest.warns(sd.DataWarning, match="lot=1000"):
        at_values(LOTS, SAMPLE.with_volume(10 * SAMPLE.bins.volume))


@pytest.mark.filterwarnings("ignore:The price goes from")
def test_lots_are_not_restated_for_a_split():
    with pytest.raises(sd.InputError, match="no longer be whole"):
        at_values(LOTS, SAMPLE).update(DATA.select_days(12), splits=f"{DATA.days[12]:%F}:1.5")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"errors": "lots"}, "as in lot=100"),
        ({"lot": 100}, "set lot=None"),
        ({"errors": "poisson", "moving_dispersion": True}, "cannot have moving_dispersion"),
        ({"errors": "poisson", "returns": "joint"}, "cannot have returns"),
        ({"errors": "lots", "lot": 100, "returns": "joint"}, "cannot have returns"),
        ({"errors": "negative-binomial", "fixed": {"overdispersion": 0}}, "impossible"),
    ],
)
def test_settings_that_a_law_cannot_obey_are_refused(settings, message):
    with pytest.raises(sd.InputError, match=message):
        sd.SplineDCS(**settings)


def test_a_schedule_from_numbers_of_trades_says_so():
    times = DATA.bins.index.repeat((DATA.bins.volume / 100).astype(int))
    seconds = np.random.default_rng(0).uniform(0, 1800, len(times)).round(3)
    trades = (times + (seconds * 1000).astype("timedelta64[ms]")).sort_values()
    reading = {"hours": "09:30-16:00", "calendar": "none", "complete_until": f"{DATA.days[-1]:%F}"}
    data = sd.read_volume(trades.to_frame(False, "time"), "30min", count_trades=True, **reading)
    fit = BURR.replace(errors="negative-binomial", values={}).fit(data, "map", **QUIET)
    with pytest.warns(sd.DataWarning, match="takes a trade for one share"):
        fit.schedule(1000)

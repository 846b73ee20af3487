"""The peers against independent implementations on real markets. Run with -s for the figures."""

import pandas as pd
import pytest
from markets import market_file
from scipy.stats import gmean

import bayes_splinedcs as sd

pytestmark = [pytest.mark.xdist_group("panel"), pytest.mark.slow]

PEERS = ["rolling-mean", "cmem", "kalman"]


@pytest.fixture(scope="module")
def panel():
    """Our losses and the reference's, by model and series."""
    rows = {}
    for series, given in pd.read_csv(market_file("panel/panel.csv"), index_col=0).iterrows():
        data = sd.read_volume(market_file(f"panel/{series}.csv.gz"))
        scores = sd.backtest(data, PEERS, given["train_days"]).scores
        for model, ours in scores.iterrows():
            rows[model, series] = {
                "mae": ours["mae"],
                "converged": ours["converged"],
                "kl_ratio": ours["dynamic_kl"] / given[f"{model}_kl"],
                "mae_ratio": ours["mae"] / given[f"{model}_mae"],
            }
    table = pd.DataFrame.from_dict(rows, orient="index").sort_index()
    print(table.filter(like="ratio").groupby(level=0).agg([gmean, "min", "max"]).round(4))
    print("Kalman's MAE on us_fdx_2019:", round(table["mae"]["kalman", "us_fdx_2019"]))
    return table


def test_the_rolling_mean_matches_to_the_references_rounding(panel):
    assert panel.loc["rolling-mean"].filter(like="ratio").to_numpy() == pytest.approx(1, abs=2e-4)


@pytest.mark.parametrize("model", ["cmem", "kalman"])
def test_is_no_weaker_than_the_reference(panel, model):
    assert panel.loc[model, "converged"].all()
    assert (gmean(panel.loc[model].filter(like="ratio")) <= 1.03).all()


def test_kalman_has_the_published_error_on_fedex(panel):
    assert panel["mae"]["kalman", "us_fdx_2019"] == pytest.approx(36_242, rel=0.03)

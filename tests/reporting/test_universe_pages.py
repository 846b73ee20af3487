import numpy as np
import pytest
from pages import Page
from panels import ragged_universe

import bayes_splinedcs as sd

HOSTILE = "<script>$x^"
UNIVERSE = sd.Universe(
    {HOSTILE if s == "BBB" else s: data for s, data in ragged_universe().items()}
)


def text_of(subject, folder):
    return Page(sd.report(subject, folder / "page.html")).text


@pytest.mark.slow
def test_a_backtests_page_gives_the_difference_its_interval_and_the_worst_cases(tmp_path):
    short = sd.load_model("rolling-mean").replace(window=1)
    with pytest.warns(sd.DataWarning, match="NEW: It had not traded"):
        result = sd.backtest(UNIVERSE, {"rolling-mean": "rolling-mean", "yesterday": short}, 30)
    text, loss = text_of(result, tmp_path), "dynamic_tracking_rms"
    theirs, ours = result.scores[loss]
    test = result.diebold_mariano(loss, "rolling-mean").iloc[0]
    least, most = theirs * (test[["lower", "upper"]] - 1)
    assert f"is {ours - theirs:.2g} bp, with a 95% interval of {least:.2g} to {most:.2g}" in text
    assert "not money saved" in text
    assert "Saved" not in text
    assert f"(KL): {np.divide(*result.scores['dynamic_kl'][::-1]) - 1:.1%} more yes" in text
    each = result.by_symbol[loss]
    assert f"ratio {(each['yesterday'] / each['rolling-mean']).idxmax()} " in text
    worst = result.in_common.query("model != 'twap'").nlargest(1, "dynamic_tracking").iloc[0]
    shown = Page(tmp_path / "page.html").table("Worst days of one symbol").iloc[0]
    assert (shown.name, shown["day"]) == (worst["symbol"], f"{worst['day']:%F}")
    assert shown[worst["model"]] == f"{worst['dynamic_tracking']:.4g}"
    assert "simulated" in text


def test_one_series_with_no_prices_and_two_days_gets_a_page_with_no_verdict(tmp_path):
    data = UNIVERSE["AAA"].with_volume(UNIVERSE["AAA"].bins.volume)
    text = text_of(sd.backtest(data, "rolling-mean", 44), tmp_path)
    assert all(words in text for words in ("(KL): no verdict", "no prices", "Too few days"))


def test_a_fits_page_names_the_symbols_that_need_a_look(tmp_path):
    dead = UNIVERSE["AAA"].with_volume(np.zeros(len(UNIVERSE["AAA"])))
    with pytest.warns(sd.DataWarning, match="could not be fitted. DEAD"):
        fits = sd.load_model("rolling-mean").fit(sd.Universe({"DEAD": dead, **UNIVERSE}))
    text = text_of(fits, tmp_path)
    assert "6 of 7 symbols fitted" in text
    troubled = text.partition("need a look")[2].partition("Quantiles")[0]
    assert all(words in troubled for words in ("GONE", "behind", "DEAD", "Too little data"))
    assert "AAA" not in troubled
    assert "the 1 with no sound fit" in text

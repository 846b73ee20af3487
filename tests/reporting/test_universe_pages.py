import re
from html import unescape

import numpy as np
import pytest
from panels import ragged_universe

import bayes_splinedcs as sd

HOSTILE = "<script>$x^"
UNIVERSE = sd.Universe(
    {HOSTILE if s == "BBB" else s: data for s, data in ragged_universe().items()}
)


def text_of(subject, folder):
    page = sd.report(subject, folder / "page.html").read_text()
    assert "<script" not in page
    return " ".join(unescape(re.sub("<.*?>", " ", page, flags=re.DOTALL)).split())


@pytest.mark.slow
def test_a_backtests_page_gives_the_difference_its_interval_and_the_worst_cases(tmp_path):
    short = sd.load_model("rolling-mean").replace(window=1)
    with pytest.warns(sd.DataWarning, match="NEW: It had not traded"):
        result = sd.backtest(UNIVERSE, {"yesterday": short, "rolling-mean": "rolling-mean"}, 30)
    text, loss = text_of(result, tmp_path), "dynamic_tracking_rms"
    ours, theirs = result.scores[loss]
    test = result.diebold_mariano(loss, "rolling-mean").iloc[0]
    least, most = theirs * (test[["lower", "upper"]] - 1)
    assert f"is {ours - theirs:.2g} bp, with a 95% interval of {least:.2g} to {most:.2g}" in text
    assert "not money saved" in text
    assert "Saved" not in text
    assert f"Slicing loss: {np.divide(*result.scores['dynamic_kl']) - 1:.1%} more yes" in text
    each = result.by_symbol[loss]
    assert f"ratio {(each['yesterday'] / each['rolling-mean']).idxmax()} " in text
    worst = result.daily.query("model == 'yesterday'").nlargest(1, "dynamic_tracking").iloc[0]
    assert f"ratio {worst['symbol']} {worst['day']:%F %a} {worst['dynamic_tracking']:.4g}" in text
    assert "simulated" in text


def test_one_series_with_no_prices_and_two_days_gets_a_page_with_no_verdict(tmp_path):
    data = UNIVERSE["AAA"].with_volume(UNIVERSE["AAA"].bins.volume)
    text = text_of(sd.backtest(data, "rolling-mean", 44), tmp_path)
    assert all(words in text for words in ("Slicing loss: no verdict", "no prices", "Too few days"))


def test_a_fits_page_names_the_symbols_that_need_a_look(tmp_path):
    dead = UNIVERSE["AAA"].with_volume(np.zeros(len(UNIVERSE["AAA"])))
    with pytest.warns(sd.DataWarning, match="could not be fitted. DEAD"):
        fits = sd.load_model("rolling-mean").fit(sd.Universe({"DEAD": dead, **UNIVERSE}))
    text = text_of(fits, tmp_path)
    assert "6 of 7 symbols fitted" in text
    troubled = text.partition("need a look")[2].partition("Quantiles")[0]
    assert all(words in troubled for words in ("GONE", "behind", "DEAD", "Too little data"))
    assert "AAA" not in troubled

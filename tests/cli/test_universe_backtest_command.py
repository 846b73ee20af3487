from pathlib import Path

import pandas as pd
import pytest
from panels import ragged_universe

COMMAND = "backtest all.csv --train-days 40 --models twap,rolling-mean --out out"


@pytest.mark.slow
def test_one_table_of_forecasts_for_all_symbols(splinedcs):
    ragged_universe().to_frame().to_csv("all.csv", index=False)
    said = splinedcs(COMMAND).stdout
    assert "NOT TRADED by rolling-mean: NEW" in said
    assert "dynamic_tracking_rms rolling-mean" in said
    forecasts = pd.read_csv("out/forecasts.csv")
    assert list(forecasts)[:4] == ["timestamp", "symbol", "model", "volume"]
    assert set(forecasts["symbol"]) == {"AAA", "BBB", "CCC", "LATE", "GONE"}
    assert len(pd.read_csv(Path("out/symbols.csv"))) == 2 * 5

    assert splinedcs("report out").stdout == "Wrote report.html.\n"
    page = Path("report.html").read_text()
    rms = pd.read_csv("out/scores.csv", index_col="model")["dynamic_tracking_rms"]
    assert f"rolling-mean has {rms['rolling-mean']:.3g} bp, and twap {rms['twap']:.3g}." in page
    assert "NOT TRADED by rolling-mean: NEW" in page
    Path("out/daily.csv").write_text("day\n")
    assert "does not hold a backtest" in splinedcs("report out", status=2).stderr


def test_a_bad_symbol_sets_the_status_and_the_rest_are_scored(splinedcs):
    table = ragged_universe().select(["AAA", "BBB"]).to_frame()
    table.assign(volume=table["volume"] * (table["symbol"] == "AAA")).to_csv("all.csv", index=False)
    assert "BBB" in splinedcs(COMMAND, status=2).stdout
    assert set(pd.read_csv("out/forecasts.csv")["symbol"]) == {"AAA"}

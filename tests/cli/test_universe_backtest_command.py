from pathlib import Path

import pandas as pd
from panels import ragged_universe

COMMAND = "backtest all.csv --train-days 40 --models twap,rolling-mean --out out"


def test_one_table_of_forecasts_for_all_symbols(splinedcs):
    ragged_universe().to_frame().to_csv("all.csv", index=False)
    said = splinedcs(COMMAND, status=2).stdout
    assert "NOT TRADED by rolling-mean: NEW" in said
    assert "dynamic_tracking_rms rolling-mean" in said
    forecasts = pd.read_csv("out/forecasts.csv")
    assert list(forecasts)[:4] == ["timestamp", "symbol", "model", "volume"]
    assert set(forecasts["symbol"]) == {"AAA", "BBB", "CCC", "LATE", "GONE"}
    assert len(pd.read_csv(Path("out/symbols.csv"))) == 2 * 5

"""Command lines that, between them, give each command every one of its flags.

To use a new flag, add it to a line here, or to a shared set if several commands take it.
The lines run in order in one folder, on the files that `write_inputs` puts there.
"""

from pathlib import Path

import pandas as pd

import bayes_splinedcs as sd

# No one file can take every flag for reading. Each of these has its own, after its name.
SOURCES = [
    """vendor.txt --freq 30min --symbol AAA --calendar XNYS --hours 09:30-16:00 --weekdays Mon-Fri
    --holidays 2024-06-03 --closes '2024-06-04 13:00' --timezone America/New_York
    --source-timezone UTC --kind bars --bar 30min --label start --auction 0min --auctions merge
    --absent missing --partial keep --zeros keep --duplicates last --cumulative
    --splits 2024-01-10:2 --night-dates calendar --time-column when --volume-column 成交量
    --price-column last --symbol-column name --time-format '%d/%m/%Y %H:%M' --dayfirst
    --sep ';' --decimal , --encoding gb18030""",
    """trades.xlsx --sheet trades --kind trades --skip-conditions M,Q --freq 30min --calendar XNYS
    --complete-until 2024-02-13""",
    "ticks/trades.csv --count-trades --freq 30min --calendar XNYS --complete-until 2024-02-13",
]
OF_SHARES = SOURCES[:-1]
DRIVERS = """--events events.csv --event-category impact --event-keep High
    --event-where currency=USD --special-days days.csv --regressors regressors.csv"""
# A line with these, or one that compares their fits, may end with the status for no convergence.
SHORT_CHAINS = """--method nuts --engine fused --draws 50 --tune 100 --chains 2 --target-accept 0.8
    --starts 1 --seed 1"""
ORDER = """--shares 20000 --lot 100 --traded 1000 --max-participation 0.5 --start 10:00 --end 15:00
    --days 2 --since 2024-02-13 --interval 0.8 --paths 64 --expires 2024-02-16 --min-slice 200
    --max-close 0.2 --at-cap --cap-basis market --side buy --limit 1000 --must-finish
    --in-auctions both"""
RULE = "--rule tracking --patience 0.1"
ARRIVAL = "--rule arrival --urgency 3"
REFITS = "--train-days 26 --window rolling --refit-every 2"
SCHEDULER = "--scheduler $SCHEDULER"

# For an install with no extras.
PLAIN = [
    "--version",
    "--help",
    "models",
    "models --grouped",
    "demo --out demo",
    "desk --out desk",
    """simulate --model dynamic --days 5 --seed 1 --freq 1h --hours 10:00-16:00 --calendar XNYS
    --start 2024-03-01 --out simulated.csv.gz""",
    "inspect desk/history.parquet --json",
    *(f"inspect {source}" for source in SOURCES),
    *(f"fit {source} --model rolling-mean --out {i}.nc" for i, source in enumerate(SOURCES)),
    *(f"forecast {i}.nc --update {source}" for i, source in enumerate(SOURCES)),
    *(f"backtest {s} --train-days 25 --models rolling-mean,cmem --out peers" for s in SOURCES),
    *(f"batch {source} --model rolling-mean --out batch{i}" for i, source in enumerate(SOURCES)),
    f"fit bars.csv --calendar XNYS --model static --method ml --out ml.nc {DRIVERS}",
    "fit bars.csv --calendar XNYS --model small.toml --method map --engine scan --out scan.nc",
    f"fit bars.csv --calendar XNYS --out adaptive.nc --json --cores 2 {SHORT_CHAINS}",
    f"fit bars.csv --calendar XNYS --model static --out static.nc --quiet {SHORT_CHAINS}",
    "fit desk/history.parquet --model pooled --workers 2 --out pooled.nc",
    f"forecast ml.nc --out schedule.xlsx --seed 1 {ORDER} {RULE} {DRIVERS}",
    """forecast pooled.nc --update desk/morning.parquet --orders desk/orders.csv --refit
    --now '2024-05-09 12:00' --outlook outlook.csv --expected morning.csv
    --out book.parquet --save pooled.nc""",
    """forecast pooled.nc --orders desk/orders.csv --fills fills.csv --halt BIRCH
    --fill-column shares=shares --fill-timezone America/New_York
    --take-back 'CEDAR,2024-05-09 11:30' --out halted.csv""",
    f"forecast ml.nc --shares 5000 {ARRIVAL} --outlook outlook.csv --confidence 0.9",
    "forecast pooled.nc --rename ALDER,ASH --drop ROWAN --save renamed.nc",
    """backtest bars.csv --calendar XNYS --models static --train-days 28 --out capped --size 0.06
    --lot 100 --max-participation 0.1 --min-slice 200 --max-close 0.2
    --start 10:00 --end 15:00 --at-cap
    --cap-basis market --side sell --limit 1 --must-finish --in-auctions both""",
    "backtest bars.csv --calendar XNYS --models twap --train-days 28 --out sized --shares 5000",
    f"""backtest bars.csv --calendar XNYS --models rolling-mean,static --out one --paths 64 --quiet
    --cores 1 {REFITS} {RULE} {SHORT_CHAINS} {DRIVERS}""",
    f"backtest bars.csv --calendar XNYS --models twap --train-days 28 --out urgent {ARRIVAL}",
    f"batch bars.csv --calendar XNYS --model twap --task forecast --out sooner {ARRIVAL}",
    f"replay {OF_SHARES[1]} --orders traded.csv --model twap --out replayed {ARRIVAL}",
    "backtest desk/history.parquet --train-days 88 --models twap,kalman --workers 1 --out many",
    f"""batch bars.csv --calendar XNYS --model static --task forecast --out night --workers 1
    --quiet --now '2024-02-13 18:00' {ORDER} {RULE} {SHORT_CHAINS} {DRIVERS}""",
    f"""batch bars.csv --calendar XNYS --model static --task backtest --out scores {REFITS}
    --size 0.02""",
    """review --bars desk/today.parquet --orders desk/orders.csv --fills fills.csv
    --fit desk/universe.nc --out review.html --table review.csv --day 2024-05-09
    --fill-column shares=shares --fill-timezone America/New_York""",
    "impact review.csv --out impact.json --seed 1 --quiet",
    "forecast ml.nc --shares 5000 --outlook outlook.csv --impact-coefficient impact.json",
    *(f"review --bars {source} --orders aaa.csv --fills aaa-fills.csv" for source in OF_SHARES),
    "replay desk/history.parquet --orders desk/orders.csv --first 2024-05-07 --out replayed",
    """replay desk/today.parquet --fit desk/universe.nc --orders desk/orders.csv --refit --quiet
    --paths 64 --state journal --workers 1 --fill-share 0.2 --miss-rate 0.1 --partial-rate 0.1
    --delay 1min --seed 1 --out replayed""",
    f"""replay {SOURCES[0]} --orders symbols.csv --model static --first 2024-02-09
    --last 2024-02-12 --shares 20000 --side buy --limit 1000 --lot 100 --max-participation 0.5
    --cap-basis market --start 10:00 --end 15:00 --days 2 --expires 2024-02-12 --min-slice 200
    --max-close 0.2 --at-cap --must-finish --in-auctions none {RULE} --out replayed""",
    *(f"replay {s} --orders traded.csv --model twap --out replayed" for s in OF_SHARES[1:]),
    "compare static.nc adaptive.nc --by day --json",
    "fit earlier.csv --calendar XNYS --model kalman --out peer.nc",
    "fit earlier.csv --calendar XNYS --model static-firm --method map --out firm.nc",
    *(f"forecast {name}.nc --update bars.csv --save {name}.nc" for name in ("peer", "firm")),
    "compare peer.nc firm.nc --on later",
    "report demo/fit.nc --out fit.html",
    "report many",
]
# These are run against the service of the line `serve` below, while it is up.
CLIENTS = [
    "send sided.csv --to $SERVICE --token-file token.txt --preview",
    "send sided.csv --to $SERVICE --token-file token.txt",
]
# For one with the extras, on a cluster that the script starts. It stops each service itself.
EXTRAS = [
    """serve desk/universe.nc --state state --host localhost --port 0 --clock feed --bar 30min
    --paths 64 --token-file token.txt --allow-host desk.test --rate 100
    --impact-coefficient 0.4""",
    "desk --serve --port 0 --pace 0 --out replay",
    "review replay/day-1 --day 2024-05-09",
    f"fit desk/history.parquet --model corrected --out corrected.nc {SCHEDULER}",
    f"backtest desk/history.parquet --train-days 88 --models boosted,static --out dask {SCHEDULER}",
    f"batch desk/history.parquet --model static --method map --out cluster {SCHEDULER}",
]


def write_inputs(folder: Path) -> None:
    """Thirty simulated days in New York, up to 2024-02-13, in three layouts."""
    market = {"freq": "30min", "calendar": "XNYS", "start": "2024-01-02"}
    bars = sd.load_model("static").simulate(30, seed=1, **market).to_frame().tz_localize(None)
    bars, stamps = bars.round({"volume": 0, "close": 2}), bars.index
    bars.to_csv(folder / "bars.csv")
    bars[:"2024-02-06"].to_csv(folder / "earlier.csv")
    (folder / "small.toml").write_text('errors = "log-normal"\nar = []\n')

    vendor = {
        "when": stamps.tz_localize("America/New_York").tz_convert("UTC").strftime("%d/%m/%Y %H:%M"),
        "name": "AAA",
        "成交量": bars["volume"].groupby(stamps.date).cumsum(),
        "last": bars["close"],
    }
    layout = {"sep": ";", "decimal": ",", "encoding": "gb18030"}
    pd.DataFrame(vendor).to_csv(folder / "vendor.txt", index=False, **layout)

    trades = bars.set_axis(["size", "price"], axis=1).assign(cond="@").shift(freq="7min")
    trades.to_excel(folder / "trades.xlsx", sheet_name="trades")
    ticks = trades.loc[trades.index.repeat(1 + trades["size"].astype(int) % 20), ["price"]]
    (folder / "ticks").mkdir(exist_ok=True)
    ticks.to_csv(folder / "ticks" / "trades.csv")

    fills = "symbol,timestamp,shares,price\nALDER,2024-05-09 09:45,100,100.5\n"
    (folder / "fills.csv").write_text(fills)
    (folder / "aaa.csv").write_text("id,symbol,side,shares\n1,AAA,buy,100\n")
    (folder / "aaa-fills.csv").write_text(
        "order_id,timestamp,shares,price\n1,2024-02-13 10:15,100,99"
    )
    (folder / "symbols.csv").write_text("symbol,note\nAAA,its terms are flags\n")
    (folder / "traded.csv").write_text("symbol,shares\ntrades,1000\n")
    (folder / "sided.csv").write_text("symbol,side,shares\nALDER,buy,2000\nBIRCH,sell,900\n")
    (folder / "token.txt").write_text("a token for this run alone")

    events = pd.DataFrame({"impact": "High", "currency": "USD"}, stamps[5::40])
    events.to_csv(folder / "events.csv")
    pd.DataFrame({"category": "earnings"}, stamps[30::130]).to_csv(folder / "days.csv")
    days = pd.bdate_range("2024-01-02", "2024-03-01", name="date")
    pd.DataFrame({"payday": days.day % 15 == 0}, days).astype(int).to_csv(folder / "regressors.csv")

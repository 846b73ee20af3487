import importlib
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import psutil
import pytest
from clusters import local_cluster

import bayes_splinedcs as sd
from bayes_splinedcs.batching.folder import folder_name
from bayes_splinedcs.batching.run import batch

N_SYMBOLS = 200

# Workers import a model's class by name, so this one needs a module of its own.
FRAGILE = """
import os
from bayes_splinedcs.baselines.rolling_mean import RollingMean

class Fragile(RollingMean):
    def fit(self, data, **options):
        print("noise on standard output")
        if data.name == "FATAL":
            os._exit(9)
        if data.name == "BUGGY":
            raise ZeroDivisionError("a bug")
        return super().fit(data, **options)
"""


def write_symbols(path, names, days=15):
    model = sd.load_model("static")
    frames = [
        model.simulate(days, seed, freq="30min", calendar="XNYS").to_frame().assign(symbol=name)
        for seed, name in enumerate(names)
    ]
    pd.concat(frames).to_csv(path)
    return path


@pytest.fixture(scope="module")
def fragile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("modules")
    (folder / "fragile_model.py").write_text(FRAGILE)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield importlib.import_module("fragile_model").Fragile()


@pytest.fixture(scope="module")
def shared_cluster(fragile):
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(2) as local,
    ):
        yield local


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.wait_for_workers(2, timeout=120)  # an earlier test may have killed them
    return shared_cluster


@pytest.fixture(params=["local", "dask"])
def scheduler(request):
    return request.getfixturevalue("cluster").scheduler_address if request.param == "dask" else None


def receipts(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("symbols/*/receipt.json")}


@contextmanager
def running(source, out, *flags):
    options = ["--model", "rolling-mean", "--task", "forecast", "--shares", "1000"]
    command = [sys.executable, "-m", "bayes_splinedcs.cli", "batch", source, "--out", out]
    with psutil.Popen([*command, *options, *flags], stderr=subprocess.PIPE, text=True) as run:
        try:
            yield run
        finally:
            if run.poll() is None:
                run.kill()


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("The batch hangs.")


def wait_for_symbols(run, out, count):
    wait_until(lambda: len(receipts(out)) >= count or run.poll() is not None)
    assert run.poll() is None, run.stderr.read()


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def survive(source, out, scheduler=None, worker=None):
    """Start a batch, kill a worker, kill the run, and then resume it."""
    flags = ["--scheduler", scheduler] if scheduler else ["--workers", "2"]
    with running(source, out, *flags) as run:
        wait_for_symbols(run, out, 10)
        (worker or run.children()[0]).kill()
        wait_for_symbols(run, out, 60)
        children = run.children()
        assert len(children) in ([0] if scheduler else [1, 2])  # local workers start on demand
        run.kill()
    wait_until(lambda: all(map(is_gone, children)))
    assert "failed" not in set(pd.read_csv(out / "status.csv")["status"])

    finished = receipts(out)
    options = {"task": "forecast", "shares": 1000}
    status = batch(source, "rolling-mean", out, scheduler=scheduler, workers=2, **options)
    assert 60 <= status["resumed"].sum() == len(finished) < N_SYMBOLS
    assert finished.items() <= receipts(out).items()
    return status


@pytest.mark.slow
def test_a_universe_survives_kills_and_is_the_same_on_dask(tmp_path, cluster):
    names = [f"S{number:03d}" for number in range(N_SYMBOLS)]
    source = write_symbols(tmp_path / "universe.csv", names)
    here, there = tmp_path / "local", tmp_path / "dask"
    local = survive(source, here)
    worker = psutil.Process(next(iter(cluster.workers.values())).pid)
    remote = survive(source, there, cluster.scheduler_address, worker)

    assert list(local["symbol"]) == names
    assert set(local["status"]) == {"ok"}
    assert local["seed"].is_unique
    results = local.columns.drop(["seconds", "resumed"])
    pd.testing.assert_frame_equal(local[results], remote[results], check_exact=True)
    for folder in local["folder"]:
        schedule = Path(folder, "schedule.csv")
        assert (here / schedule).read_bytes() == (there / schedule).read_bytes()
    assert list(pd.read_csv(here / "status.csv")["status"]) == list(local["status"])


@pytest.mark.slow
def test_spline_fits_are_those_of_the_library(tmp_path, scheduler):
    source = write_symbols(tmp_path / "two.csv", ["A", "B"])
    options = {"task": "forecast", "method": "map", "scheduler": scheduler, "workers": 1}
    status = batch(source, "static", tmp_path / "out", **options)
    assert list(status["status"]) == ["ok", "ok"]
    for row in status.itertuples():
        data = sd.read_volume(source, symbol=row.symbol)
        fit = sd.load_model("static").fit(data, "map", progress=False)
        folder = tmp_path / "out" / row.folder
        pd.testing.assert_frame_equal(sd.load_fit(folder / "fit.nc").parameters, fit.parameters)
        schedule = pd.read_csv(folder / "schedule.csv", index_col=0)
        expected = fit.schedule(seed=row.seed)
        np.testing.assert_allclose(*(t.select_dtypes("number") for t in (schedule, expected)))
        assert list(schedule["end"]) == list(expected["end"].astype(str))


@pytest.mark.slow
def test_bad_symbols_do_not_stop_the_rest(tmp_path, fragile, scheduler):
    folder = tmp_path / "data"
    folder.mkdir()
    source = write_symbols(folder / "a.csv", ["A", "FATAL", "B", "BUGGY", "NEGATIVE", "C"])
    with source.open("a") as file:
        file.write("2024-01-24 09:30:00,-5,100,NEGATIVE\n")
    write_symbols(folder / "b.csv", ["A", "D"])
    (folder / "broken.parquet").write_bytes(b"PAR1 and no more")
    (folder / "README.md").write_text("Not data.")

    status = batch(folder, fragile, tmp_path / "out", scheduler=scheduler, workers=2)
    assert list(status.query("status == 'ok'")["symbol"]) == ["A", "B", "C", "D"]
    reasons = status.query("status == 'failed'").set_index("symbol")["message"]
    assert list(reasons.index) == ["FATAL", "BUGGY", "NEGATIVE", "A", "broken"]
    assert "worker died on every attempt" in reasons["FATAL"]
    assert reasons["BUGGY"] == "ZeroDivisionError: a bug"
    assert "not a possible volume" in reasons["NEGATIVE"]
    assert "a.csv has this symbol too" in reasons["A"]


@pytest.mark.slow
def test_only_the_same_work_counts_as_finished(tmp_path, cluster):
    source, out = write_symbols(tmp_path / "two.csv", ["A", "B"]), tmp_path / "out"
    options = {"model": "rolling-mean", "task": "forecast", "scheduler": cluster.scheduler_address}

    def resumed(**changes):
        options.update(changes)
        return list(batch(source, out=out, **options)["resumed"])

    assert resumed() == [False, False]
    assert resumed(workers=1) == [True, True]
    frame = pd.read_csv(source, dtype=str)
    frame.loc[5, "volume"] = "1"
    frame.to_csv(source, index=False)
    assert resumed() == [False, True]
    (out / "symbols/B/schedule.csv").write_text("damaged")
    assert resumed() == [True, False]
    (out / "symbols/A/receipt.json").write_text("[]")
    assert resumed() == [False, True]
    assert resumed(volume_column="mistyped") == [False]
    assert resumed(volume_column=None) == [True, True]

    known = pd.Series([1.0], pd.to_datetime(["2024-01-03"]))
    for change in (
        {"model": sd.load_model("rolling-mean").replace(window=5)},
        {"prepare": lambda data: data.with_regressors(known)},
        {"seed": 1},
        {"freq": "1h"},
        {"end": "12:30"},
        {"task": "fit", "end": None},
    ):
        assert resumed(**change) == [False, False], change
    assert {path.name for path in (out / "symbols/A").iterdir()} == {"fit.nc", "receipt.json"}


@pytest.mark.slow
def test_a_backtest_puts_its_scores_in_the_table(tmp_path, cluster):
    source, address = write_symbols(tmp_path / "one.csv", ["A"]), cluster.scheduler_address
    options = {"train_days": 12, "window": "rolling", "refit_every": 2, "rule": "ratio"}
    out = tmp_path / "out"
    row = batch(source, "rolling-mean", out, task="backtest", scheduler=address, **options).iloc[0]
    expected = sd.backtest(sd.read_volume(source), "rolling-mean", **options)
    assert row["dynamic_kl"] == pytest.approx(expected.scores["dynamic_kl"].item())
    assert len(pd.read_csv(out / row["folder"] / "forecasts.csv")) == 3 * 13


def test_a_backtest_and_a_forecast_share_a_folder(tmp_path):
    source, out = write_symbols(tmp_path / "bars.csv", ["AAA"]), tmp_path / "out"
    tasks = [{"task": "forecast"}, {"task": "backtest", "train_days": 12}]
    runs = [batch(source, "rolling-mean", out, workers=1, **task) for task in tasks * 2]
    assert [run["resumed"].item() for run in runs] == [False, False, True, True]


@pytest.mark.slow
def test_a_schedule_for_the_end_of_a_day_is_pointed_out(tmp_path):
    source = write_symbols(tmp_path / "bars.csv", ["AAA"])
    source.write_text("".join(source.read_text().splitlines(keepends=True)[:-1]))
    cut, closed = (
        batch(source, "rolling-mean", tmp_path / "out", task="forecast", complete_until=until)
        for until in (None, "2024-01-23")
    )
    assert "set complete_until" in cut["warnings"].item()
    assert (cut["day"].item(), closed["day"].item()) == ("2024-01-23", "2024-01-24")


@pytest.mark.slow
def test_names_stay_inside_the_folder_and_stay_text(tmp_path, cluster):
    names = ["../../up", str(tmp_path / "root"), "..", "A/B", "A_B", "a_b", "CON", "X" * 300]
    names += ["+1+1", "-1+1", "@SUM(A1)", "x;=1+1"]
    source, out = write_symbols(tmp_path / "odd.csv", names, days=5), tmp_path / "deep/out"
    pd.read_csv(source)[:65].drop(columns="symbol").to_csv(tmp_path / "=1+1.csv", index=False)
    sources = [source, tmp_path / "=1+1.csv"]
    status = batch(sources, "rolling-mean", out, scheduler=cluster.scheduler_address)

    assert list(status["symbol"]) == [*names, "=1+1"]
    assert status["folder"].str.casefold().is_unique
    fits = list(tmp_path.rglob("fit.nc"))
    assert len(fits) == len(status)
    assert {path.parent.parent for path in fits} == {out / "symbols"}
    written = pd.read_csv(out / "status.csv")["symbol"]
    assert list(written[-5:]) == ["'+1+1", "'-1+1", "'@SUM(A1)", "x;'=1+1", "'=1+1"]


def test_only_plain_tickers_name_their_own_folder():
    assert [folder_name(name) for name in ("IBM", "BRK.B", "600519")] == ["IBM", "BRK.B", "600519"]
    for name in ("ibm", "IBM.", "IBM ", "IBM\n", "NUL.X", "C:", "", "贵州茅台", folder_name("ibm")):
        assert folder_name(name).casefold() not in ("ibm", name.casefold())
        assert folder_name(name).replace("~", "").replace("_", "").isalnum()


@pytest.mark.slow
def test_an_interrupt_ends_the_workers_and_keeps_the_table(tmp_path):
    source = write_symbols(tmp_path / "some.csv", [f"S{number}" for number in range(60)])
    with running(source, tmp_path / "out", "--workers", "1") as run:
        wait_for_symbols(run, tmp_path / "out", 2)
        (worker,) = run.children()
        run.send_signal(signal.SIGINT)
        # A slow machine has had time to report its progress.
        assert all(line.startswith("Symbols: ") for line in run.stderr.read().splitlines())
        assert run.wait() == 130
    assert is_gone(worker)
    assert set(pd.read_csv(tmp_path / "out/status.csv")["status"]) - {"pending"} == {"ok"}


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["tcp", "mistyped"])
def test_an_unreachable_scheduler_is_a_short_error(tmp_path, monkeypatch, scheme):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "1s")
    source = write_symbols(tmp_path / "one.csv", ["A"])
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}"
        with running(source, tmp_path / "out", "--scheduler", address) as run:
            (line,) = run.stderr.read().splitlines()
            assert run.wait() == 2
    assert line.startswith(f"Error: Cannot reach a Dask scheduler at {address}")


@pytest.mark.slow
def test_losing_the_scheduler_ends_the_run(tmp_path):
    source = write_symbols(tmp_path / "one.csv", ["A"])
    with (
        local_cluster(0) as empty,
        running(source, tmp_path / "out", "--scheduler", empty.scheduler_address) as run,
    ):
        assert "no workers yet" in run.stderr.readline()
        wait_until(lambda: empty.scheduler.tasks)
        empty.close()
        assert "Lost the Dask scheduler" in run.stderr.read()
        assert run.wait() == 2
    assert list(pd.read_csv(tmp_path / "out/status.csv")["status"]) == ["pending"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"task": "trade"}, "Unknown task"),
        ({"task": "backtest"}, "needs train_days"),
        ({"shares": 5}, "needs the task forecast"),
        ({"task": "forecast", "lot": 100}, "give shares"),
        ({"metod": "map"}, "Did you mean 'method'"),
        ({"label": "middle"}, "value of label"),
        ({"workers": 0}, "workers"),
        ({"seed": -1}, "seed"),
        ({"sources": []}, "at least one"),
        ({"sources": "status.csv", "out": "."}, "among the sources"),
        ({"scheduler": "tcp://127.0.0.1:1"}, r"bayes-splinedcs\[dask\]"),
    ],
)
def test_mistakes_are_found_before_any_work(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "distributed", None)
    Path("status.csv").write_text("kept")
    with pytest.raises(sd.InputError, match=message):
        batch(**{"sources": ".", "model": "kalman", "out": "out", **options})
    assert [path.read_text() for path in Path().iterdir()] == ["kept"]

"""What only a process of its own can show: its imports, and its answer to a signal."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from bayes_splinedcs.cli import main

COMMAND = ["-m", "bayes_splinedcs.cli"]


def modules_imported_by(line):
    command = [sys.executable, "-X", "importtime", *COMMAND, *line.split()]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    names = {row.rpartition("|")[2].strip() for row in log.splitlines()}
    # The log has no row for a module that `importlib` loaded, but has rows for its own modules.
    return names | {name.rpartition(".")[0] for name in names}


def packages_imported_by(line):
    return {name.partition(".")[0] for name in modules_imported_by(line)}


@pytest.mark.slow
@pytest.mark.parametrize("line", ["--help", "inspect bars.csv"])
def test_looking_around_loads_no_compiler(splinedcs, line):
    imported = packages_imported_by(line)
    assert "typer" in imported
    assert not imported & {"pymc", "pytensor", "numba", "arviz", "matplotlib", "distributed"}


@pytest.mark.slow
def test_forecast_compiles_no_graph(splinedcs, bars):
    bars[:-5].to_csv("past.csv")
    splinedcs("fit past.csv --model static --method map --out fit.nc")
    imported = packages_imported_by("forecast fit.nc --update bars.csv --shares 100")
    assert Path("schedule.csv").exists()
    assert "llvmlite" in imported
    assert not imported & {"pymc", "pytensor", "numba"}


@pytest.mark.slow
def test_a_fit_imports_no_pymc(splinedcs):
    imported = packages_imported_by("fit bars.csv --method map --out fit.nc")
    assert Path("fit.nc").exists()
    assert not imported & {"pymc", "pytensor", "numba"}


@pytest.mark.slow
def test_from_a_file_to_a_schedule_nothing_slow_is_imported_for_nothing(splinedcs):
    fit = "fit bars.csv --method map --out fit.nc"
    splinedcs(fit)  # which fills the cache
    samplers = "bayes_splinedcs.inference.nuts_attempts"
    by_neither = {"xarray", "scipy.stats", "scipy.signal", "scipy.interpolate", samplers}

    by_the_fit = modules_imported_by(fit)
    assert "scipy.optimize" in by_the_fit
    assert not by_the_fit & by_neither

    by_the_forecast = modules_imported_by("forecast fit.nc --shares 50000")
    assert Path("schedule.csv").exists()
    assert not by_the_forecast & {*by_neither, "scipy.optimize", "rich"}


@pytest.mark.slow
def test_an_interrupt_ends_quietly_and_saves_nothing(splinedcs):
    command = [sys.executable, *COMMAND, "fit", "bars.csv", "--model", "static", "--out", "fit.nc"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline().startswith("Read bars")
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert [path.name for path in Path().iterdir()] == ["bars.csv"]


def test_an_interrupt_that_lands_in_a_finaliser_is_not_lost(monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    def long_command(prog_name):
        Interrupted()
        for _ in range(1000):
            time.sleep(0.01)

    monkeypatch.setattr("bayes_splinedcs.cli.app.app", long_command)
    with pytest.raises(SystemExit, match="130"):
        main()

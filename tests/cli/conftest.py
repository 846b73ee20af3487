import shlex

import pytest
from typer.testing import CliRunner

import bayes_splinedcs as sd
from bayes_splinedcs.cli.app import app


@pytest.fixture(scope="session")
def bars():
    data = sd.load_model("static").simulate(30, seed=1, freq="30min", calendar="XNYS")
    return data.to_frame().round(2)


@pytest.fixture
def splinedcs(bars, tmp_path, monkeypatch):
    """Runs a command line in a folder that holds bars.csv, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    bars.to_csv("bars.csv")

    def run(line, status=0):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run

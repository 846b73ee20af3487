"""Windows gives a command whose output is redirected the code page, which lacks most letters."""

import json
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


def redirected(line, encoding):
    command = [sys.executable, "-m", "bayes_splinedcs.cli", *line.split()]
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    done = subprocess.run(command, env=environment, capture_output=True, encoding=encoding)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("encoding", "shown"), [("cp1252", r"\u6210\u4ea4\u91cf"), ("utf-8", "成交量")]
)
def test_only_letters_that_the_output_lacks_are_escaped(splinedcs, bars, encoding, shown):
    bars.rename(columns={"volume": "成交量"}).to_csv("société.csv")
    printed = redirected("inspect société.csv", encoding)
    assert shown in printed
    assert "société" in printed


def test_json_keeps_every_letter(splinedcs, bars):
    bars.rename(columns={"volume": "成交量"}).to_csv("bars.csv")
    report = json.loads(redirected("inspect bars.csv --json", "cp1252"))
    assert report["inferred"]["volume_column"] == "成交量"

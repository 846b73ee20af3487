"""Run the command lines of uses.py with the `splinedcs` that is installed beside this Python.

It fails if any of them does, or if the command has a flag that none of them gives it.
"""

import argparse
import logging
import os
import shlex
import subprocess
import sys
import sysconfig
from collections import defaultdict
from pathlib import Path
from string import Template
from threading import Timer
from time import perf_counter
from urllib.request import ProxyHandler, build_opener

import pandas as pd
import uses
from typer.main import get_command

from bayes_splinedcs import catalog
from bayes_splinedcs.cli.app import app
from bayes_splinedcs.cli.console import NOT_CONVERGED

MOST_SECONDS = 900  # for one line, so that a hang fails


def unused() -> list[str]:
    """The commands and flags that no line has. One spelling of a flag is enough."""
    root, given = get_command(app), defaultdict(set)
    for words in map(shlex.split, uses.PLAIN + uses.EXTRAS + uses.CLIENTS):
        given[words[0] if words[0] in root.commands else "splinedcs"].update(words)
    commands = {"splinedcs": root, **root.commands}
    return [name for name in commands if name not in given] + [
        f"{name} {flag.opts[0]}"
        for name, command in commands.items()
        for flag in command.params
        if flag.param_type_name == "option" and given[name].isdisjoint(flag.opts)
    ]


def run(line: str, folder: Path) -> str:
    """What it prints, in the encoding that a redirected command has on Windows."""
    words, began = shlex.split(line), perf_counter()
    done = subprocess.run(
        [Path(sysconfig.get_path("scripts"), "splinedcs"), *words],
        cwd=folder,
        env=os.environ | {"PYTHONIOENCODING": "cp1252", "SPLINEDCS_CACHE": str(folder / "cache")},
        capture_output=True,
        encoding="cp1252",
        timeout=MOST_SECONDS,
    )
    print(f"{perf_counter() - began:5.1f} s  splinedcs {shlex.join(words)[:80]}", flush=True)
    short_chains = uses.SHORT_CHAINS in line or words[0] == "compare"
    if done.returncode and not (short_chains and done.returncode == NOT_CONVERGED):
        sys.exit(f"Status {done.returncode} from {shlex.join(words)}\n{done.stdout}{done.stderr}")
    return done.stdout


def serve(line: str, folder: Path) -> None:
    """Fetch a service's page, run its clients, and stop it once any replay is over."""
    command = [Path(sysconfig.get_path("scripts"), "splinedcs"), *shlex.split(line)]
    place = {"cwd": folder, "env": os.environ | {"SPLINEDCS_CACHE": str(folder / "cache")}}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **place) as process:
        (limit := Timer(MOST_SECONDS, process.kill)).start()
        try:
            address = next(said for said in process.stdout if "Serving" in said).split()[1]
            for path in ("/", "/page/desk.js", "/page/desk.css", "/health"):
                build_opener(ProxyHandler({})).open(address + path).close()
            if line.startswith("serve"):
                for client in uses.CLIENTS:
                    run(Template(client).substitute(SERVICE=address), folder)
            assert "--serve" not in line or any("Wrote" in said for said in process.stdout)
        finally:
            limit.cancel()
            process.terminate()
    print(f"served   splinedcs {shlex.join(command[1:])[:80]}", flush=True)


def plain(folder: Path) -> None:
    assert catalog.models_folder().is_relative_to(sysconfig.get_path("purelib"))
    folder.mkdir()
    uses.write_inputs(folder)
    printed = {line: run(line, folder) for line in uses.PLAIN}

    said, demo = printed["demo --out demo"], folder / "demo"
    assert all(words in said for words in ("SIMULATED", "Converged.", "Static against dynamic"))
    assert pd.read_csv(demo / "schedule.csv")["shares"].sum() == 100_000
    assert (demo / "schedule.png").read_bytes().startswith(b"\x89PNG")
    assert "Comparison" in (demo / "report.html").read_text(encoding="utf-8")


def extras(folder: Path) -> None:
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.ERROR,
    ) as cluster:
        for line in uses.EXTRAS:
            use = serve if {"serve", "--serve"} & set(line.split()) else run
            use(Template(line).substitute(SCHEDULER=cluster.scheduler_address), folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="to work in; without it nothing runs")
    parser.add_argument("--extras", action="store_true", help="go on with the lines that need them")
    given = parser.parse_args()
    if missing := unused():
        sys.exit(f"Add a use of each of these to .ci/uses.py: {', '.join(missing)}.")
    if given.folder:
        (extras if given.extras else plain)(given.folder.resolve())

"""The service's processor time against that of release 0.2.0's, which must give the same slices.

The two take turns at each message, so they meet the same machine.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import service_speed
from common import ROOT, markdown, unpacked
from service_speed import BOOKS, Service, days_of_bars, fills_of, new_orders
from universe_speed import Side

RELEASE = "abc2afc"


def one_day(services, bars_of_day, n_symbols, terms):
    """The seconds that each service spends on each kind of work."""
    seconds = {name: defaultdict(float) for name in services}

    @contextmanager
    def charged(name, work):
        began = services[name].seconds()
        yield
        seconds[name][work] += services[name].seconds() - began

    slices = {}
    for name, service in services.items():
        with charged(name, "taking the orders"):
            new_orders(service, 0, n_symbols, terms)
            slices[name] = service.slices()
    turns = list(services.items())
    for bars in bars_of_day[:-1]:
        turns.reverse()  # so that neither always goes first
        for name, service in turns:
            with charged(name, "fills"):
                service.post("/fills", fills_of(slices[name]))
            with charged(name, "bars and slices"):
                service.post("/bars", bars)
                slices[name] = service.slices()
        assert slices["now"] == slices["release"]
    return pd.DataFrame(seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=200)
    n_symbols = parser.parse_args().symbols
    os.environ["OMP_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as scratch:
        release = Side(unpacked(RELEASE, Path(scratch, "source")), Path(scratch, "release"))
        sides = {"release": release, "now": Side(ROOT, Path(scratch, "now"))}
        task = json.dumps(["prepare", "adaptive", n_symbols, 1])
        command = [sys.executable, service_speed.__file__, "--task", task]
        subprocess.run(command, check=True, **release.place)
        day = list(next(days_of_bars(Path(scratch), n_symbols)))
        tables = {}
        # The first run only fills each side's cache of kernels.
        for book, bars in [("plain", day[:3]), *((book, day) for book in BOOKS)]:
            services = {
                name: Service(side, release.folder / "book.nc") for name, side in sides.items()
            }
            try:
                tables[book] = one_day(services, bars, n_symbols, BOOKS[book])
            finally:
                for name, service in services.items():
                    service.kill()
                    shutil.rmtree(sides[name].folder / "state")
    table = pd.concat(tables, names=["book", "processor seconds"])
    print(markdown(table.assign(ratio=table["now"] / table["release"]), default="{:.2f}"))

"""Run the notebooks, and fail if a cell does."""

import argparse
import os
import re
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FILE_LINE = re.compile(r"^FILE = None\b", re.MULTILINE)


def execute(path, write, file):
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    if file:
        line = f"FILE = {str(file.resolve())!r}"
        cells[0].source, changed = FILE_LINE.subn(lambda _: line, cells[0].source)
        if changed != 1:
            sys.exit(f"The first cell of {path.name} has no line `FILE = None` to change.")
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, timeout=1800, record_timing=False, resources=resources).execute()
    if write:
        for cell in cells:
            # Warnings name files on the machine that ran them.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(notebook, path)
    print(f"ran {path.name}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all")
    parser.add_argument("--workers", type=int, default=2, help="notebooks at once")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--write", action="store_true", help="store the new outputs")
    mode.add_argument("--file", type=Path, help="run on these bars or trades, and store nothing")
    options = parser.parse_args()
    # The kernel is started as `python`, which must be this one.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    chosen = options.notebooks or sorted(Path(__file__).parent.glob("*.ipynb"))
    with ThreadPoolExecutor(options.workers) as pool:
        list(pool.map(partial(execute, write=options.write, file=options.file), chosen))

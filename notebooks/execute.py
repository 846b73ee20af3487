"""Run every notebook, and fail if a cell does. With --write, store the new outputs."""

import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, timeout=1800, record_timing=False, resources=resources).execute()
    if "--write" in sys.argv:
        for cell in notebook.cells:
            if cell.cell_type == "code":
                # Warnings name files on the machine that ran them.
                cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(notebook, path)
    print(f"ran {path.name}", flush=True)


if __name__ == "__main__":
    # The kernel is started as `python`, which must be this one.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    chosen = [Path(name) for name in sys.argv[1:] if name != "--write"]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(execute, chosen or sorted(Path(__file__).parent.glob("*.ipynb"))))

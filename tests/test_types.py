"""What editors and type checkers see of `sd`."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import bayes_splinedcs as sd


def test_type_checkers_are_shown_the_names_that_exist():
    nodes = ast.walk(ast.parse(Path(sd.__file__).read_text()))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.level]
    shown = {alias.asname: f".{node.module}" for node in imports for alias in node.names}
    assert shown == sd._HOMES


@pytest.mark.slow
def test_mypy_knows_the_types_and_rejects_a_wrong_name(tmp_path):
    program = "import bayes_splinedcs as sd\nreveal_type(sd.read_volume('x'))\nsd.no_such_name\n"
    (tmp_path / "mine.py").write_text(program)
    # Without the other libraries, whose types are not in question, it takes a few seconds.
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nmypy_path = {Path(sd.__file__).parents[1]}\nfollow_imports = silent\n"
        "no_site_packages = true\n"
    )
    command = [sys.executable, "-m", "mypy", "mine.py"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert '.VolumeData"' in printed
    assert 'Module has no attribute "no_such_name"' in printed

"""Plant one error at a time in a scratch copy of the code, and check that a quick test fails."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from planted_errors import MUTATIONS

ROOT = Path(__file__).resolve().parents[1]


def source(root, mutation):
    return root / "bayes_splinedcs" / f"{mutation.module}.py"


def is_stale(mutation):
    path = source(ROOT, mutation)
    return not path.exists() or path.read_text().count(mutation.old) != 1


def node_id(test):
    """The path by which pytest knows the test function of this name."""
    files = [path for path in ROOT.glob("tests/**/test_*.py") if defines(path, test)]
    if len(files) != 1:
        sys.exit(f"{test} should be in one file, and is in {len(files)}.")
    return f"{files[0].relative_to(ROOT).as_posix()}::{test}"


def defines(path, test):
    return f"def {test}(" in path.read_text(encoding="utf-8")


def run_quick_tests(scratch, tests):
    # Bytecode is stamped by the second and by size, so it could outlive a quick edit.
    environment = os.environ | {"PYTHONPATH": str(scratch), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-m", "pytest", "-qx", "--tb=line", "-rfE", "-m", "not slow"]
    command += [node_id(test) for test in tests]
    return subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)


def is_caught(scratch, mutation):
    path = source(scratch, mutation)
    original = path.read_text()
    path.write_text(original.replace(mutation.old, mutation.new))
    done = run_quick_tests(scratch, [mutation.test])
    path.write_text(original)
    if done.returncode == pytest.ExitCode.OK:
        return False
    # A broken import, a broken fixture or a stray warning fails the run, but is no catch.
    if done.returncode != pytest.ExitCode.TESTS_FAILED or "\nFAILED " not in done.stdout:
        sys.exit(f"No quick test could run with {mutation.name}:\n{done.stdout}{done.stderr}")
    return True


def count_survivors(mutations):
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for name in ("bayes_splinedcs", "examples", "models", "tests"):
            shutil.copytree(ROOT / name, scratch / name)
        shutil.copy(ROOT / "pyproject.toml", scratch)
        clean = run_quick_tests(scratch, sorted({mutation.test for mutation in mutations}))
        if clean.returncode != pytest.ExitCode.OK:
            sys.exit(f"The tests fail before any mutation:\n{clean.stdout}{clean.stderr}")
        survivors = 0
        for mutation in mutations:
            caught = is_caught(scratch, mutation)
            survivors += not caught
            print(f"{mutation.name}: {mutation.test if caught else 'SURVIVED'}", flush=True)
    return survivors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "words", nargs="*", help="only mutations with any of these in their name or module"
    )
    words = parser.parse_args().words or [""]
    chosen = [m for m in MUTATIONS if any(word in f"{m.name} {m.module}" for word in words)]
    if not chosen:
        sys.exit(f"No mutation has any of {words} in its name or module.")
    stale = [mutation.name for mutation in chosen if is_stale(mutation)]
    if stale:
        sys.exit(f"These no longer match exactly one place in the code: {'; '.join(stale)}.")
    survivors = count_survivors(chosen)
    print(f"{len(chosen) - survivors} of {len(chosen)} mutations were caught.")
    sys.exit(bool(survivors))


if __name__ == "__main__":
    main()

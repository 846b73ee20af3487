"""Check that a change to the readers leaves every vendor's file read as it was.

    python benchmarks/same_reports.py record before.json    # with the code before the change
    python benchmarks/same_reports.py compare before.json   # with the code after it

Each file of ../shared/data/vendor is read with no options, as one series and as a universe. The
record holds its report, its warnings or its refusal, and a digest of each array of its bins. Only
the public API is used, so any release on PYTHONPATH can make the record.
"""

import argparse
import hashlib
import json
import sys
import warnings
from pathlib import Path

import numpy as np

import bayes_splinedcs as sd

VENDOR = Path(__file__).resolve().parents[2] / "shared" / "data" / "vendor"


def digest(array):
    array = np.ascontiguousarray(array)
    kind = f"{array.dtype} {array.shape}".encode()
    return hashlib.sha256(kind + array.tobytes()).hexdigest()


def described(data):
    bins = {
        name: digest(value) if isinstance(value, np.ndarray) else repr(value)
        for name, value in vars(data.bins).items()
    }
    return {"name": data.name, "report": data.report, "bins": bins}


def as_series(path):
    return described(sd.read_volume(path))


def as_universe(path):
    return {symbol: described(data) for symbol, data in sd.read_universe(path).items()}


def outcome(read, path):
    """What `read` makes of a file, or its refusal, with the warnings that it gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = {"data": read(path)}
        except sd.InputError as error:
            result = {"refusal": str(error)}
    told = [str(each.message) for each in caught if each.category is sd.DataWarning]
    return result | {"warnings": told}


def read_all(folder):
    if not folder.is_dir():
        sys.exit(f"This check needs {folder}, which is not shipped.")
    outcomes = {
        path.name: {"series": outcome(as_series, path), "universe": outcome(as_universe, path)}
        for path in sorted(folder.iterdir())
    }
    return json.loads(json.dumps(outcomes))  # as they will come back from the record


def differences(before, after, where=""):
    """A line for each value that differs. The order of a report's entries counts too."""
    if not (isinstance(before, dict) and isinstance(after, dict)):
        if json.dumps(before) != json.dumps(after):
            yield f"{where}: {before!r} is now {after!r}"
        return
    if list(before) != list(after):
        yield f"{where}: the entries {list(before)} are now {list(after)}"
    for key in before:
        if key in after:
            yield from differences(before[key], after[key], f"{where}/{key}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path, help="the record, in JSON")
    parser.add_argument("--folder", type=Path, default=VENDOR, help="the files to read")
    arguments = parser.parse_args()

    print(f"Reading with {Path(sd.__file__).parent}")
    outcomes = read_all(arguments.folder)
    if arguments.action == "record":
        arguments.file.write_text(json.dumps(outcomes, indent=1))
        print(f"Recorded {len(outcomes)} files.")
        return
    found = list(differences(json.loads(arguments.file.read_text()), outcomes))
    if found:
        sys.exit("\n".join(found))
    print(f"All {len(outcomes)} files are read as before.")


if __name__ == "__main__":
    main()

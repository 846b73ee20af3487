"""The laws of examples/own_laws.py, registered."""

import runpy
from pathlib import Path

EXAMPLE = Path(__file__).parents[1] / "examples" / "own_laws.py"
LAWS = runpy.run_path(str(EXAMPLE))

"""A user's component, from its definition to a saved fit and a worker."""

import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayes_splinedcs as sd
from bayes_splinedcs.components import Component, register
from bayes_splinedcs.spec.equations import COMPONENTS

HERE = Path(__file__).parent
RELEASED = (HERE / "released_component.txt").read_text()  # as the docs of a release had it
PAGE = (HERE.parents[1] / "docs" / "extending.md").read_text()
DOCUMENTED = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]
ON_WORKERS = """
symbols = sd.Universe({"A": data.select_days(0, 30), "B": data.select_days(30, 60)})
here, there = (model.fit(symbols, workers=n, progress=False) for n in (1, 2))
assert not there.failed, there.failed
assert there.parameters.equals(here.parameters)
there.save("universe.nc")
assert sd.load_fit("universe.nc")["B"].schedule(1000).equals(here["B"].schedule(1000))
assert "unrest" in there["A"].components()
"""


@pytest.fixture(autouse=True)
def only_built_in_components(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = list(COMPONENTS)
    COMPONENTS[:] = [kind for kind in before if kind.__module__.startswith("bayes_splinedcs")]
    yield
    COMPONENTS[:] = before


@pytest.mark.slow
@pytest.mark.parametrize("example", [RELEASED, DOCUMENTED + "fit = model.fit(data, 'map')"])
def test_a_fit_loads_where_its_component_is_registered_and_else_names_it(example):
    exec(example, names := {})
    assert names["fit"].converged
    names["fit"].save("fit.nc")
    loaded = sd.load_fit("fit.nc")
    assert loaded.model.model_dump() == names["fit"].model.model_dump()
    pd.testing.assert_frame_equal(loaded.schedule(1000), names["fit"].schedule(1000))
    COMPONENTS.remove(names["Unrest"])
    with pytest.raises(sd.InputError, match="component 'unrest' is not registered"):
        sd.load_fit("fit.nc")


@pytest.mark.slow
def test_a_component_from_a_script_runs_on_workers():
    Path("script.py").write_text(DOCUMENTED.replace("simulate(200", "simulate(60") + ON_WORKERS)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_name_is_registered_once_and_cannot_be_a_setting():
    with pytest.raises(sd.InputError, match="'calm' is not registered"):
        sd.SplineDCS(components=["calm"])
    first, second = (register(type("Calm", (Component,), {"switch": "calm"})) for _ in range(2))
    assert (first in COMPONENTS, second in COMPONENTS) == (False, True)
    with pytest.raises(sd.InputError, match="a setting of the model already"):
        register(type("Drifting", (Component,), {"switch": "drift"}))

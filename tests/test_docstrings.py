"""Everything public says what it takes and gives, and its examples run."""

import doctest
import inspect
import runpy
from functools import cached_property
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString
from pydantic import BaseModel

import bayes_splinedcs as sd
from bayes_splinedcs.data.arguments import Reading
from bayes_splinedcs.data.options import ReadOptions

PUBLIC = runpy.run_path(Path(__file__).parents[1] / "docs" / "site" / "public.py")
ENTRIES = {path.rpartition(".")[2]: value for path, value in PUBLIC["entries"]().items()}
ENTRIES |= {
    f"{name}.{member}": getattr(value, member)
    for name, value in ENTRIES.items()
    for member in PUBLIC["members_of"](value)
}


def described(value):
    text = NumpyDocString(inspect.getdoc(value) or "")
    rows = [*text["Parameters"], *text["Other Parameters"], *text["Attributes"]]
    names = {name.strip("*\\ ") for row in rows if row.desc for name in row.name.split(",")}
    return text, names


def arguments(value):
    if inspect.isclass(value) and issubclass(value, BaseModel):
        inherited = [base.model_fields for base in value.__bases__ if base in ENTRIES.values()]
        return set(value.model_fields).difference({"kind"}, *inherited)
    if value is sd.ZeroAugmentedGB2:  # PyMC passes its arguments on to `dist`
        return set(inspect.signature(value.dist).parameters) - {"kwargs"}
    if inspect.isclass(value) and value.__name__ in PUBLIC["NEVER_CONSTRUCTED"]:
        return set()
    if isinstance(value, property | cached_property) or value in PUBLIC["EXCEPTIONS"]:
        return set()
    return set(inspect.signature(value).parameters) - {"self"}


def faults_of(value):
    text, names = described(value)
    faults = [f"no entry for {name}" for name in sorted(arguments(value) - names)]
    if not any(text["Summary"]):
        faults.append("no summary")
    if inspect.isroutine(value) and not isinstance(value, cached_property):
        signature = inspect.signature(value)
        if signature.return_annotation not in (None, "None") and not (
            text["Returns"] or text["Yields"]
        ):
            faults.append("no result")
        if not any(each.kind == each.VAR_KEYWORD for each in signature.parameters.values()):
            faults += [f"no argument {name}" for name in names - set(signature.parameters)]
    return faults


def test_every_public_argument_and_result_is_documented():
    assert {name: found for name, value in ENTRIES.items() if (found := faults_of(value))} == {}


def test_editors_are_offered_every_option():
    assert {"freq", *Reading.__annotations__} == set(vars(ReadOptions()))


def test_an_undocumented_argument_is_found():
    def halve(volume, lot) -> None:
        """Halve it.

        Parameters
        ----------
        volume
            The shares.
        """

    assert faults_of(halve) == ["no entry for lot"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
@pytest.mark.parametrize("name", [k for k, v in ENTRIES.items() if ">>>" in (v.__doc__ or "")])
def test_the_examples_in_the_docstrings_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(ENTRIES[name].__doc__, {"sd": sd}, name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.DocTestRunner(optionflags=flags).run(example).failed == 0

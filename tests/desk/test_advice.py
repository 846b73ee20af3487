"""A desk's cautions and refusals advise only what its user can do."""

import ast
import re
from functools import cache
from pathlib import Path

import pytest
from desks import TODAY, bars, fits, order

import bayes_splinedcs as sd
from bayes_splinedcs.desk.advice import REWORDINGS, for_a_desk

pytestmark = pytest.mark.xdist_group("desk")

PACKAGE = Path(sd.__file__).parent
# Where the sentences that a running desk may pass on are written.
SOURCES = """desk/**/*.py execution/*.py execution/rules/*.py data/volume.py data/calendar/doubts.py
    data/guessing/market/likely_splits.py data/grid/taking_back.py data/grid/splits.py
    data/grid/amending.py inference/diagnostics.py inference/invertibility.py"""
OTHER_DOORS = re.compile(r"review|book|advice|journal|impact_coefficient")
NEVER_AT_A_DESK = (
    "Set --fill-timezone",  # a desk gives its own remedy
    "The fills' times have a zone",  # of a file of fills
    "paid is the average price",  # checked when the order arrives
    "already has bars, so an update cannot change its hours",  # no message changes hours
)
FLAG_OR_CALL = re.compile(
    r"(?<![\w-])--[a-z]|`|\w\(\)|\bsd\.|\bmethod=|=(True|False)|complete_until|\bcumulative set"
    r"|\b[Ss]et (now|splits|paid|traded)\b|(?<!its data )\b[Ss]et (calendar|source_timezone)\b"
)


def texts_in(path):
    """Every string but the docstrings, with a 0 for each value that is put into it."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}
    skipped |= {part for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
    for node in nodes:
        if node in skipped:
            continue
        if isinstance(node, ast.JoinedStr):
            yield "".join(p.value if isinstance(p, ast.Constant) else "0" for p in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


@cache
def sentences():
    paths = [path for pattern in SOURCES.split() for path in PACKAGE.glob(pattern)]
    return [text for path in paths if not OTHER_DOORS.search(path.name) for text in texts_in(path)]


def test_no_sentence_that_can_reach_a_desk_names_a_flag_or_a_call():
    worded = [text for text in sentences() if " " in text]
    reaching = [text for text in worded if not any(each in text for each in NEVER_AT_A_DESK)]
    assert sum(bool(FLAG_OR_CALL.search(text)) for text in reaching) > 15
    assert [text for text in map(for_a_desk, reaching) if FLAG_OR_CALL.search(text)] == []


def test_every_rewording_has_its_sentence():
    unused = [each for each in REWORDINGS if not any(re.search(each, s) for s in sentences())]
    assert unused == []


def test_missing_bars_are_advised_on_by_the_door(tmp_path):
    with_a_gap = bars("12:00").query("timestamp.dt.hour != 10")
    with sd.Desk(fits(), tmp_path, clock="feed", paths=64) as desk:
        desk.add_bars(with_a_gap)
        receipt = desk.add_orders([order("A"), order("paused")])
        said = [
            receipt.warnings[0].reason,
            desk.amend("paused", paused=True).caution,
            desk.slices()[0].caution,
            desk.trace("A")[0].caution,
            *desk.symbol("AAA").cautions,
            *(line.reasons[0] for line in desk.board().orders),
        ]
    assert len(said) == 7
    assert all(
        text.endswith(f"{TODAY} are missing, 2 in a row from 10:00. Send the missing bars.")
        for text in said
    )
    with pytest.warns(sd.DataWarning, match="--save"):
        fits()["AAA"].update(with_a_gap.query("symbol == 'AAA'")).next_slice(100)


def test_a_refusal_is_reworded_too(tmp_path):
    with (
        sd.Desk(fits(), tmp_path, clock="feed") as desk,
        pytest.raises(sd.InputError, match="To state it, restart the desk"),
    ):
        desk.change_symbol("AAA", split="2024-01-10:2")

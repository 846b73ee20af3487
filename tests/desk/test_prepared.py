"""The file that spares a restart the day's preparations. It must never change a slice."""

from dataclasses import replace

import numpy as np
import pytest
from desks import SYMBOLS, bars, fits, order

import bayes_splinedcs as sd
from bayes_splinedcs.desk import prepared

pytestmark = pytest.mark.xdist_group("desk")


@pytest.fixture
def made(monkeypatch):
    """The symbols that are prepared, and not read from the file. Even one is worth saving."""
    symbols = []
    prepare = prepared.Prepared.of

    def noted(tape, *others):
        symbols.append(tape.evening.data.name)
        return prepare(tape, *others)

    monkeypatch.setattr(prepared, "_WORTH_SAVING", 1)
    monkeypatch.setattr(prepared.Prepared, "of", noted)
    return symbols


def morning(fitted, folder):
    table = bars("11:00")
    table.loc[1, "volume"] *= 200  # which the norms must call a wild print
    with sd.Desk(fitted, folder, clock="feed", paths=32) as desk:
        desk.add_bars(table)
        desk.add_orders([order(s, s, 200_000, rule="tracking", traded=50_000) for s in SYMBOLS])
        return desk.slices()


def restarted(folder):
    with sd.Desk(None, folder, clock="feed", paths=32) as desk:
        return desk.slices()


def test_a_restart_prepares_nothing_unless_the_file_is_damaged(tmp_path, made):
    slices = morning(fits(), tmp_path)
    assert any("times its usual volume" in each.caution for each in slices)
    assert restarted(tmp_path) == slices
    assert sorted(made) == SYMBOLS

    path = tmp_path / prepared.FILE
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert restarted(tmp_path) == slices
    assert sorted(made[3:]) == SYMBOLS


def test_an_entry_is_not_used_for_other_bars(tmp_path, made):
    morning(fits(), tmp_path / "first")
    fit = fits()["BBB"]
    bins = fit.data.bins
    data = fit.data.with_volume(bins.volume, bins.price * (1 + np.log1p(bins.volume) / 100))
    others = fits().with_fits({"BBB": replace(fit, sample=data, data=data)})
    (tmp_path / "second").mkdir()
    (tmp_path / "first" / prepared.FILE).rename(tmp_path / "second" / prepared.FILE)
    slices = morning(others, tmp_path / "second")
    assert made[3:] == ["BBB"]
    assert slices == morning(others, tmp_path / "third")


@pytest.mark.parametrize("pauses", [False, True])
def test_a_restart_recalls_old_slices_if_a_target_needs_them(tmp_path, pauses):
    """No fill ever comes, so each target rests on the slices before. A pause makes those old."""

    def day(folder, restarts):
        desk = sd.Desk(fits(), folder, clock="feed", paths=32)
        desk.add_orders([order(symbol, symbol) for symbol in SYMBOLS])
        for n, (_, new) in enumerate(bars("15:00").groupby("timestamp")):
            if pauses and n == 2:
                desk.amend("BBB", paused=True)
            desk.slices()
            desk.add_bars(new)
        if restarts:
            desk.close()
            desk = sd.Desk(None, folder, clock="feed", paths=32)
        with desk:
            desk.amend("BBB", paused=False)
            return desk.slices()

    assert day(tmp_path / "restarted", True) == day(tmp_path / "unbroken", False)

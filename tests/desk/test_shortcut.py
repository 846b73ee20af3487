"""The short cut that most symbols take, against the library's way for one symbol."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from desks import SYMBOLS, bars, fill, fits, order
from samples import at_values

import bayes_splinedcs as sd
from bayes_splinedcs.desk.advice import for_a_desk
from bayes_splinedcs.desk.fill_watch import MISFITS
from bayes_splinedcs.execution.suspect_bars import gap_suspicions, has_ordinary_trades, suspicions

pytestmark = pytest.mark.xdist_group("desk")
TERMS = [{}, {"lot": 100}, {"shares": 150_050, "lot": 100}, {"rule": "tracking", "end": "15:00"}]


def test_slices_and_cautions_are_those_of_next_slice(tmp_path):
    """The model reads prices. One symbol has a wild print and a gap, and one a zero."""
    model = sd.load_model("static").replace(prices=["range", "return"], default_priors="firm")
    one = at_values(model, fits()["AAA"].data)
    moved = {
        name: 0 * values + 0.05 for name, values in one.draws.values.items() if "price" in name
    }
    model = one.model.replace(fixed=one.model.fixed | {n: tuple(v[0]) for n, v in moved.items()})
    fitted = model.fit(fits().data, "ml", workers=1, progress=False)
    table = bars().assign(high=lambda t: t["close"] + t.index % 3)
    table = table.assign(open=table["close"], low=table["close"] - 0.1).drop(6)
    table.loc[[3, 17], "volume"] *= np.array([50, 0])
    book = {f"{s}{n}": (s, {"shares": 20_000} | TERMS[n]) for n in range(3) for s in SYMBOLS}
    book["CCC3"] = "CCC", {"shares": 20_000} | TERMS[3]
    n_cautions, traded = 0, dict.fromkeys(book, 0)
    with sd.Desk(fitted, tmp_path, clock="feed", paths=32) as desk:
        desk.add_orders([order(name, symbol, **terms) for name, (symbol, terms) in book.items()])
        for time, new in list(table.groupby("timestamp"))[:-1]:
            desk.add_bars(new)
            with warnings.catch_warnings(action="ignore"):
                fitted = fitted.update(new)
            for each in desk.slices():
                terms = book[each.order_id][1] | {"traded": traded[each.order_id]}
                if each.symbol in set(new["symbol"]):
                    with warnings.catch_warnings(record=True, action="always") as said:
                        assert each[3:6] == fitted[each.symbol].next_slice(**terms, paths=32)
                    of_bars = each.caution.removesuffix(MISFITS).rstrip()  # a fit sees no fills
                    assert of_bars == for_a_desk(" ".join(str(warning.message) for warning in said))
                    n_cautions += bool(said)
                traded[each.order_id] += each.shares
                desk.add_fills([fill(str(time), each.order_id, each.shares)] * bool(each.shares))
    assert n_cautions > 20


def test_the_screen_never_passes_a_suspicious_day():
    fit, rng, n_calm, n_suspicious = fits()["AAA"], np.random.default_rng(0), 0, 0
    whole = fit.update(bars().query("symbol == 'AAA'"))
    for n in range(1, 14):
        day = whole.data.since(-13)[:n]
        noise = rng.normal(size=(60, n)) * rng.uniform(0, 1.5, (60, 1)) + rng.normal(size=(60, 1))
        volume = (
            day.volume * np.exp(noise) * rng.choice([1, 0, np.nan], (60, n), p=[0.9, 0.05, 0.05])
        )
        volume[:5], price = day.volume.cumsum(), day.price * rng.choice([1] * 9 + [0.5], (60, 1))
        calm = has_ordinary_trades(day.position, volume, price, [whole.norms] * 60)
        for row in range(60):
            bins = replace(day, volume=volume[row], price=price[row])
            found = suspicions(bins, whole.norms)
            assert not calm[row] or found == gap_suspicions(bins, whole.norms)
            n_calm, n_suspicious = n_calm + calm[row], n_suspicious + bool(found)
    assert min(n_calm, n_suspicious) > 200

"""A point estimate's dynamic KL by the share rule, with all of its re-plans in one kernel call.

It gives what `backtest` gives with as many paths, several times sooner, which choosing among
designs needs. `python benchmarks/pooling.py check` compares the two.
"""

import numpy as np
import pandas as pd
from scipy.special import rel_entr

from bayes_splinedcs.compiler.elementary import exp
from bayes_splinedcs.compiler.native import in_lanes, kernel
from bayes_splinedcs.recursion.coefficients import series_of
from bayes_splinedcs.recursion.draws import LAW, LOG_LIKELIHOOD
from bayes_splinedcs.recursion.kernel import Bin, KernelState, arguments, shared_inputs
from bayes_splinedcs.recursion.step import drawn, observed, step

WIDTH = 16


def quick_losses(predictor, bins, paths=256):
    """The mean daily KL, and each bin's mean absolute error and log score. Days must be whole."""
    draws, day = predictor.draws, np.unique(bins.day, return_inverse=True)[1]
    volume = np.nan_to_num(bins.volume)
    traded = pd.Series(volume).groupby(day).cumsum().to_numpy() - volume
    part = _parts_of_the_rest(predictor, bins, day, traded, paths)
    left = pd.Series(1 - part).groupby(day).transform(lambda x: x.cumprod().shift(fill_value=1))
    totals = np.bincount(day, volume)
    by_day = np.bincount(day, rel_entr(volume / np.maximum(totals, 1e-300)[day], left * part))
    record = predictor.record(bins, LAW.stop)[1]
    medians = draws.law(bins, record[LAW]).quantile(0.5)
    whole = (totals > 0) & (np.bincount(day, ~bins.observed) == 0)
    return {
        "kl": by_day[whole].mean(),
        "mae": np.nanmean(np.abs(bins.volume - medians)),
        "log_score": record[LOG_LIKELIHOOD, 0, bins.observed].mean(),
    }


def _parts_of_the_rest(predictor, bins, day, traded, paths):
    draws, lengths = predictor.draws, np.bincount(day)
    series, out = series_of(draws.design, bins), in_lanes(2 * len(bins), WIDTH)
    ahead = series_of(draws.design, bins.unobserved()).inputs
    given = arguments(draws.layout, series, WIDTH) | {
        f"ahead_{name}": x for name, x in ahead.items()
    }
    given |= {"ends": np.cumsum(lengths)[day], "traded": traded, "blocks": paths // WIDTH}
    lanes = {"state": predictor.states.T, "coefficients": draws.c.T}
    for name, values in zip(
        draws.form.innovations, draws.innovations(paths, lengths.max(), 0), strict=True
    ):
        lanes[f"drawn_{name}"] = values.T.reshape(-1, WIDTH)
    for name, values in lanes.items():
        given[name] = in_lanes(len(values), WIDTH)
        given[name][:] = values
    kernel(_write, WIDTH, draws.form, shared_inputs(series)).bind(**given, out=out)()
    this_bin, the_rest = out.sum(axis=1).reshape(-1, 2).T
    return np.clip(this_bin / np.maximum(the_rest, 1e-300), 1e-9, 1.0)


def _write(code, form, inputs):
    vector, blocks = code.lanes("state"), code.integer("blocks")
    state = KernelState(code, form, vector)
    with code.loop(0, code.integer("n_bins")) as s:
        state.pass_any_night(at := Bin(code, form, s))
        this_bin, the_rest = code.variable(), code.variable()
        with code.loop(0, blocks) as block:
            path, first, total = KernelState(code, form, vector), code.variable(), code.variable()
            for name, number in path.numbers.items():
                number.set(state.numbers[name].get())
            with code.loop(s, code.integers("ends")[s]) as t:
                now = path.seen_at(Bin(code, form, t), inputs)
                now |= {name: code.numbers(f"ahead_{name}")[t] for name in form.inputs}
                now |= {
                    x: code.lanes(f"drawn_{x}")[(t - s) * blocks + block] for x in form.innovations
                }
                done = step(form, now, drawn)
                for name, number in path.numbers.items():  # memories wait for the night
                    number.set(done.after[name])
                total.add(volume := exp(done.log_volume))
                with code.when(t.equals(s)):
                    first.set(volume)
            share = 1 / (total.get() + code.numbers("traded")[s] + 1e-300)
            this_bin.add(first.get() * share)
            the_rest.add(total.get() * share)
        code.lanes("out")[2 * s], code.lanes("out")[2 * s + 1] = this_bin.get(), the_rest.get()
        state.leave(at, step(form, state.seen_at(at, inputs), observed).after)

"""How a fit is run: threads that share lanes, a second attempt, and what the user is told."""

import numpy as np
import pytest
import xarray as xr

import bayes_splinedcs as sd
from bayes_splinedcs import progress
from bayes_splinedcs.inference import nuts, nuts_attempts, thread_lanes

FIRM = sd.SplineDCS(default_priors="firm")


class Squares:
    def __init__(self):
        self.sizes = []

    def many(self, points):
        self.sizes.append(len(points))
        if (points < 0).any():
            raise ValueError("negative")
        return (points**2).sum(axis=1), 2 * points


def count_up(objective, n):
    return [objective(np.array([10.0 * n + i]))[0] for i in range(abs(n))]


def test_threads_share_calls_and_each_gets_its_own_answers(monkeypatch):
    monkeypatch.setattr(thread_lanes, "_PATIENCE", 60)
    squares = Squares()
    assert thread_lanes.side_by_side(count_up, squares, [3, 1, 2]) == [
        [900, 961, 1024],
        [100],
        [400, 441],
    ]
    assert squares.sizes == [3, 2, 1]


def test_an_error_reaches_the_caller_and_a_thread_that_vanishes_blocks_no_other():
    with pytest.raises(ValueError, match="negative"):
        thread_lanes.side_by_side(count_up, Squares(), [3, -2])
    assert count_up(thread_lanes.SharedLanes(Squares().many, 2), 1) == [100]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
@pytest.mark.parametrize(
    ("options", "diverges", "expected"),
    [
        ({}, False, [(200, 0.75)]),
        ({}, True, [(200, 0.75), (500, 0.95)]),
        ({"tune": 30}, True, [(30, 0.75), (30, 0.95)]),
        ({"target_accept": 0.7}, True, [(500, 0.7)]),
    ],
)
def test_chains_that_diverge_run_again_unless_the_user_chose_the_target(
    moving_data, monkeypatch, options, diverges, expected
):
    tried, sample = [], nuts.sample

    def briefly(*arguments, **settings):
        tried.append((settings["tune"], settings["target_accept"]))
        points, statistics = sample(*arguments, **settings | {"tune": 10})
        statistics["diverging"][:] = diverges
        return points, statistics

    monkeypatch.setattr(nuts, "sample", briefly)
    fit = FIRM.fit(moving_data, draws=8, chains=2, seed=0, progress=False, **options)
    assert tried == expected
    assert any("diverged" in problem for problem in fit.problems) == diverges


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
def test_a_wide_posterior_keeps_every_second_draw_and_every_divergence(moving_data, monkeypatch):
    runs, sample = [], nuts.sample

    def diverging_in_a_dropped_draw(*arguments, **settings):
        runs.append(sample(*arguments, **settings))
        runs[-1][1]["diverging"][:] = np.arange(settings["draws"]) == 2
        return runs[-1]

    monkeypatch.setattr(nuts, "sample", diverging_in_a_dropped_draw)
    options = {"chains": 2, "tune": 20, "target_accept": 0.8, "seed": 0, "progress": False}
    whole = FIRM.fit(moving_data, draws=16, **options).idata
    monkeypatch.setattr(nuts_attempts, "WIDE", 5)
    fit = FIRM.fit(moving_data, draws=8, **options)
    assert np.array_equal(fit.idata["posterior"]["nu"], whole["posterior"]["nu"][:, 1::2])
    assert fit.idata["sample_stats"]["n_steps"].sum() == whole["sample_stats"]["n_steps"].sum()
    assert fit.diagnostics["divergences"] == 2


def test_a_log_is_told_now_and_then_how_long_is_left(monkeypatch, capsys):
    monkeypatch.setattr(progress, "monotonic", iter([0, 5, 20, 25, 60]).__next__)
    with progress.stage("Sampling", show=True, total=100) as report:
        for done in (5, 20, 25, 80):
            report(done)
    assert capsys.readouterr().err.splitlines() == [
        "Sampling...",
        "Sampling: 20% done, about 0:01:20 left",
        "Sampling: 80% done, about 0:00:15 left",
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
def test_ample_chains_that_disagree_run_again(moving_data, monkeypatch):
    targets = []

    def apart_at_first(sampler, title, chains, draws, target_accept, **settings):
        centre = sampler._modes[0]
        targets.append(target_accept)
        noise = np.random.default_rng(0).normal(size=(chains, draws, len(centre)))
        noise[0] += len(targets) == 1
        diverging = ("chain", "draw"), np.zeros((chains, draws), bool)
        return centre + 0.01 * noise, xr.Dataset({"diverging": diverging})

    monkeypatch.setattr(nuts_attempts._Sampler, "run", apart_at_first)
    monkeypatch.setattr(nuts_attempts._Sampler, "learn", lambda sampler: None)
    assert FIRM.fit(moving_data, progress=False).converged
    assert targets == [0.75, 0.95]

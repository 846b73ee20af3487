"""NUTS on posteriors whose weights and bends are known, and how it stops."""

import _thread
import signal
from contextlib import nullcontext
from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from tiers import sweep

from bayes_splinedcs.inference import lockstep, nuts
from bayes_splinedcs.inference.mixture import Mixture
from bayes_splinedcs.inference.mixture_product import Product
from bayes_splinedcs.inference.nuts_attempts import run_nuts
from bayes_splinedcs.inference.sampler_options import Options
from bayes_splinedcs.inference.warping import Warped


class TwoModes:
    """A tall narrow mode with a fifth of the mass, far from a low wide one."""

    shares, centres = np.array([0.2, 0.8]), np.array([[-20.0, 0, 0], [5, 3, 0]])
    spreads = np.array([0.05, 1.5])

    def __call__(self, point):
        values, gradients = self.many(point[None])
        return values[0], gradients[0]

    def many(self, points):
        z = (points[:, None] - self.centres) / self.spreads[:, None]
        logs = np.log(self.shares / self.spreads**3) - (z**2).sum(axis=2) / 2
        pull = special.softmax(logs, axis=1) / self.spreads
        return np.logaddexp(*logs.T), -(pull[..., None] * z).sum(axis=1)


@pytest.mark.slow
def test_two_modes_get_their_true_weights_and_shapes():
    options = Options(draws=500, tune=None, chains=2, cores=1, target_accept=None, seed=0)
    target, quietly = TwoModes(), lambda title, total: nullcontext(lambda done: None)
    run = run_nuts(target, list(target.centres), False, lambda *_: [], options, quietly)
    points = run.points.reshape(-1, 3)
    narrow = points[:, 0] < -10
    assert narrow.mean() == pytest.approx(0.2, abs=0.045)
    assert stats.kstest(points[narrow, 0], stats.norm(-20, 0.05).cdf).statistic < 0.15
    assert stats.kstest(points[~narrow, 1], stats.norm(3, 1.5).cdf).statistic < 0.08
    assert_allclose(run.statistics["logp"].to_numpy().ravel(), target.many(points)[0])


def skewed(x):
    return x[0] - np.exp(x[0]), 1 - np.exp(x)  # the log of an exponential variable


POOR = Mixture(np.array([0.3, 0.9]), np.array([[-1.0], [2.0]]), np.array([[[2.0]], [[0.5]]]))


def whole(mixture):
    if isinstance(mixture, Product):
        return mixture
    return Product(blocks=[slice(0, mixture.means.shape[1])], factors=[mixture])


def walk(target, mixture, starts, **settings):
    usual = {"tune": 30, "draws": 100, "target_accept": 0.8, "maxdepth": 6}
    rng = np.random.default_rng(0)
    warped = Warped(target, whole(mixture))
    return lockstep.sample(warped, starts, 0.3, rng, lambda done: None, **usual | settings)


def test_the_excess_over_a_mixture_is_the_log_ratio_and_has_the_right_gradient():
    warped, points = Warped(skewed, whole(POOR)), np.array([[-1.5], [0.3]])
    imitation = 0.25 * stats.norm(-1, 2).pdf(points) + 0.75 * stats.norm(2, 0.5).pdf(points)
    ratio = stats.gumbel_l.pdf(points) / imitation / np.sqrt(2 * np.pi)
    assert_allclose(warped.at(points).excess, np.log(ratio).ravel())
    for point in points:
        slope = optimize.approx_fprime(point, lambda x: warped.at(x[None]).excess[0])
        assert_allclose(warped.at(point[None]).slopes[0], slope, rtol=1e-5)


class Skewed:
    """The logs of independent exponential variables."""

    def __call__(self, point):
        raise AssertionError("Chains in step ask for their points together.")

    def many(self, points):
        return (points - np.exp(points)).sum(axis=1), 1 - np.exp(points)


@pytest.mark.parametrize(
    ("maxdepth", "partners"),
    sweep([(1, True), (3, True), (3, False), (6, True)], quick=[(3, True)]),
)
def test_a_poor_mixture_leaves_an_exact_sample_exact(maxdepth, partners):
    exact = stats.gumbel_l.rvs(size=(40_000, 1), random_state=1)
    settings = {"tune": 3, "draws": 3, "target_accept": 0.6, "partners": partners}
    moved = walk(Skewed(), POOR, exact, maxdepth=maxdepth, **settings)
    ends = moved.points[:, -1, 0]
    assert abs(np.corrcoef(exact[:, 0], ends)[0, 1]) < 0.2
    assert stats.kstest(ends, stats.gumbel_l.cdf).pvalue > 0.01


@pytest.mark.slow
def test_a_mixture_for_each_block_leaves_an_exact_sample_of_dependent_blocks_exact():
    class Chained(Skewed):
        """The second value is the first plus an independent one."""

        def many(self, points):
            values, slopes = super().many(np.diff(points, prepend=0))
            return values, -np.diff(slopes, append=0)

    exact = stats.gumbel_l.rvs(size=(20_000, 2), random_state=1).cumsum(axis=1)
    both = Product(blocks=[slice(0, 1), slice(1, 2)], factors=[POOR, POOR])
    ends = walk(Chained(), both, exact, tune=3, draws=3, maxdepth=3).points[:, -1]
    assert np.corrcoef(exact[:, 1], ends[:, 1])[0, 1] < 0.5
    for independent in np.diff(ends, prepend=0).T:
        assert stats.kstest(independent, stats.gumbel_l.cdf).pvalue > 0.01


@pytest.mark.slow
def test_steps_are_tuned_to_the_target_and_trajectories_stop_when_they_turn():
    rough = Mixture(np.ones(1), np.zeros((1, 20)), np.eye(20)[None])
    found = {}
    for target in (0.7, 0.95):
        ran = walk(Skewed(), rough, np.zeros((8, 20)), tune=150, target_accept=target, maxdepth=10)
        found[target] = ran.statistics
        assert ran.statistics["mean_tree_accept"].mean() == pytest.approx(target, abs=0.05)
    assert found[0.7]["n_steps"].mean() < found[0.95]["n_steps"].mean() < 40


def cut_off(x):
    return (-(x @ x) / 2, -x) if x[0] < 1 else (np.nan, x * np.nan)


def test_a_run_that_will_be_repeated_gives_up_only_after_a_divergence():
    settings = {"draws": 200, "gives_up": True, "maxdepth": 2}
    assert walk(cut_off, POOR, np.zeros((4, 1)), **settings).points.shape[1] < 200
    plain = Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)))
    assert walk(Skewed(), plain, np.zeros((4, 1)), **settings).points.shape[1] == 200


def test_a_cliff_is_reported_as_a_divergence_and_never_crossed():
    ran = walk(cut_off, POOR, np.zeros((4, 1)))
    assert ran.statistics["diverging"].any()
    assert ran.points.max() < 1


def test_a_learnt_mixture_gets_back_only_the_mode_that_it_forgot():
    target = TwoModes()
    at_modes = Product.at_modes(target, list(target.centres), [slice(0, 3)]).factors[0]
    wide = Mixture(np.ones(1), target.centres[1:], 1.5 * np.eye(3)[None])
    assert_allclose(wide.covering(at_modes).means, target.centres[::-1])


class Troubled(TwoModes):
    """It has lanes, so chains share its calls, and trouble comes at the 300th."""

    width = 8

    def __init__(self, trouble):
        self.trouble, self.calls = trouble, count()

    def many(self, points):
        if next(self.calls) == 300:
            self.trouble()
        return super().many(points)


@pytest.mark.parametrize("cores", [1, 4])
def test_an_error_in_a_chain_comes_out_as_itself(cores):
    settings = {"chains": 4, "cores": cores, "tune": 100, "draws": 100_000, "seed": 0}
    with pytest.raises(ZeroDivisionError):
        nuts.sample(Troubled(lambda: 1 / 0), TwoModes.centres[1], lambda done: None, **settings)


def test_an_interrupt_ends_chains_that_share_lanes():
    settings = {"chains": 4, "cores": 1, "tune": 100, "draws": 100_000, "seed": 0}
    target = Troubled(_thread.interrupt_main)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        with pytest.raises(KeyboardInterrupt):
            nuts.sample(target, TwoModes.centres[1], lambda done: None, **settings)
    finally:
        signal.signal(signal.SIGINT, before)
    assert next(target.calls) < 50_000

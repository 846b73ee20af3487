"""Three laws, written as a user would write them. docs/distributions.md explains how."""

from math import log, pi

from scipy import stats

from bayes_splinedcs.components import CountLaw, Law, log_normal, register


@register
class BirnbaumSaunders(Law):
    name = "birnbaum-saunders"
    shapes = (log_normal("alpha", median=0.7, sigma=0.7),)

    def log_density(self, x, v, xp):
        root = xp.sqrt(x)
        z = (root - 1 / root) / v.alpha
        slope = (root + 1 / root) / (2 * v.alpha * x)
        return xp.log(slope) - z**2 / 2 - log(2 * pi) / 2

    def cdf(self, x, v):
        return stats.fatiguelife.cdf(x, v.alpha)


@register
class WrittenGB2(Law):
    """With the two optional methods, it is the built-in law in every model."""

    name = "written-gb2"
    shapes = (log_normal("nu", 2.4, 0.5), log_normal("xi", 2.0, 1.0), log_normal("zeta", 2.0, 1.0))

    def log_density(self, x, v, xp):
        kernel = (v.nu * v.xi - 1) * xp.log(x) - (v.xi + v.zeta) * xp.log(1 + x**v.nu)
        return kernel + xp.log(v.nu) - xp.betaln(v.xi, v.zeta)

    def draw(self, rng, size, v):
        return (rng.gamma(v.xi, size=size) / rng.gamma(v.zeta, size=size)) ** (1 / v.nu)

    def log_centre(self, v, xp):
        return xp.log(v.xi / v.zeta) / v.nu

    def score_of_zero(self, v, xp):
        return -v.nu * v.xi


@register
class LinearNegativeBinomial(CountLaw):
    """Its variance is its mean times 1 + excess."""

    name = "linear-negative-binomial"
    shapes = (log_normal("excess", median=2.0, sigma=1.5),)

    def log_probability(self, count, mean, v, xp):
        size = mean / v.excess
        ways = xp.gammaln(count + size) - xp.gammaln(size) - xp.gammaln(count + 1)
        return ways + count * xp.log(v.excess) - (count + size) * xp.log1p(v.excess)

    def cdf(self, count, mean, v):
        return stats.nbinom.cdf(count, mean / v.excess, 1 / (1 + v.excess))

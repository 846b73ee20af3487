"""Recorded arithmetic has the value that NumPy gives, and the slope that differences give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayes_splinedcs.arrays import NUMPY
from bayes_splinedcs.compiler.formula import FUNCTIONS, Formula, evaluate, hoisted, slope

X = np.array([0.05, 0.7, 1.9, 14.0])
A = 1.3
CASES = {
    "powers": lambda x, a, xp: x**a + x**3 - x**-2 + 2**x + x**0.5 + x**0 + a**x,
    "quotients": lambda x, a, xp: (1 - x) / (a + x) - 3 / x + x / 4,
    "logs of exponentials": lambda x, a, xp: xp.log(1 + xp.exp(x) ** a) + xp.log(xp.exp(-x)),
    "roots": lambda x, a, xp: xp.sqrt(x) * xp.sqrt(xp.exp(x)) + xp.log1p(x) * xp.expm1(-x),
    "logistic": lambda x, a, xp: xp.sigmoid(-a * x) + xp.softplus(-x),
    "gamma": lambda x, a, xp: xp.gammaln(x) + xp.betaln(x, a) + xp.gammaln(2.5),
    "branches": lambda x, a, xp: xp.where((x > 0.5) & (x <= 2), x * x, abs(a - x)),
    "either": lambda x, a, xp: xp.where((x < 0.5) | (a == 2), x, -x) * xp.where(a != 2, 2.0, 1.0),
}


@pytest.mark.parametrize("arithmetic", CASES.values(), ids=CASES)
def test_a_formula_has_the_value_and_the_slope_of_its_arithmetic(arithmetic):
    formula = arithmetic(Formula.variable("x"), Formula.variable("a"), FUNCTIONS)
    in_step, constants = hoisted([formula, slope(formula, "x")], {"x"}, prefix="c")
    known = dict(zip(constants, evaluate(list(constants.values()), {"a": A}, NUMPY), strict=True))
    value, derivative = evaluate(in_step, known | {"x": X}, NUMPY)

    above, below = (arithmetic(X * (1 + step), A, NUMPY) for step in (1e-6, -1e-6))
    assert_allclose(value, arithmetic(X, A, NUMPY), rtol=1e-12)
    assert_allclose(derivative, (above - below) / (2e-6 * X), rtol=1e-6)


def test_a_power_of_an_exponential_does_not_overflow_under_a_log():
    formula = FUNCTIONS.log(1 + FUNCTIONS.exp(Formula.variable("z")) ** 4.5)
    assert evaluate([formula, slope(formula, "z")], {"z": 500.0}, NUMPY) == [2250.0, 4.5]

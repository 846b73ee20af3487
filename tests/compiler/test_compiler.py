import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from bayes_splinedcs.arrays import NUMPY
from bayes_splinedcs.compiler import elementary, native
from bayes_splinedcs.compiler.code import Code
from bayes_splinedcs.compiler.program import TRACED, Program
from bayes_splinedcs.compiler.values import pull_back

RNG = np.random.default_rng(0)
REAL = np.concatenate([RNG.normal(0, 5, 2000), RNG.uniform(-700, 700, 2000), 0.1 ** np.arange(20)])
POSITIVE = np.exp(REAL)
# Each function's arguments, its twin, and its derivative.
TWINS = {
    "exp": (REAL, np.exp, np.exp),
    "expm1": (REAL, np.expm1, np.exp),
    "log": (POSITIVE, np.log, np.reciprocal),
    "log1p": (np.expm1(REAL[REAL > -30]), np.log1p, lambda x: 1 / (1 + x)),
    "sqrt": (POSITIVE, np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "sigmoid": (REAL, special.expit, lambda x: special.expit(x) * special.expit(-x)),
    "softplus": (REAL, NUMPY.softplus, special.expit),
    "gammaln": (np.exp(REAL[np.abs(REAL) < 30]), special.gammaln, special.digamma),
}


def write_function(code, name):
    with code.loop(0, code.integer("n")) as i:
        x = code.numbers("x")[i]
        y = code.lanes("out")[2 * i] = getattr(elementary, name)(x)
        code.lanes("out")[2 * i + 1] = pull_back([(y, code.numbers("one")[0])], {"x": x})["x"]


def with_slope(name, x, compiled=None):
    out, compiled = np.empty((len(x), 2, 2)), compiled or native.kernel(write_function, 2, name)
    compiled.bind(n=len(x), x=np.array(x, float), out=out, one=np.ones(1))()
    return out[..., 1].T


@pytest.mark.parametrize("name", TWINS)
def test_elementary_functions_and_their_slopes_match_scipy(name):
    x, twin, derivative = TWINS[name]
    value, slope = with_slope(name, x)
    assert_allclose(value, twin(x), rtol=4e-15, atol=3e-14 * (name == "gammaln"))
    assert_allclose(slope, derivative(x), rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("name", sorted(TWINS.keys() - {"gammaln"}))
def test_elementary_functions_treat_the_ends_of_the_line_as_numpy_does(name):
    x = np.array([-np.inf, -800, -1, 0, 800, np.inf, np.nan])
    with np.errstate(all="ignore"):
        assert_allclose(with_slope(name, x)[0], TWINS[name][1](x), rtol=1e-14)


def test_a_program_gives_numpys_value_and_its_numerical_gradient():
    matrix = np.triu(RNG.normal(size=(5, 3)))

    def function(x, xp):
        mixed = xp.concatenate([xp.sigmoid(x @ matrix), 2 / (3 - x[:2]), np.ones(2)], axis=-1)
        chosen = xp.where(x > 0, xp.exp(x) ** 0.3, abs(x) * x**3)
        return (xp.gammaln(mixed) * x[4]).sum() - chosen.mean(axis=-1)

    program, points = Program(5), RNG.normal(size=(5, 4)) / 2
    result = program.places(function(program.inputs, TRACED))
    registers, bars, run, reverse = program.bind(4, result)
    registers[:5] = points
    native.in_turn(run, reverse)()
    for lane, x in enumerate(points.T):
        slopes = [function(x + h, NUMPY) - function(x - h, NUMPY) for h in 1e-6 * np.eye(5)]
        assert_allclose(registers[result, lane], function(x, NUMPY), rtol=1e-12)
        assert_allclose(bars[:5, lane], np.array(slopes) / 2e-6, rtol=1e-6, atol=1e-8)


def test_a_branch_on_a_number_is_refused():
    with pytest.raises(TypeError, match=r"Use xp\.where"):
        max(Code(1).lanes("x")[0], 0.0)
    with pytest.raises(TypeError, match=r"Use xp\.where"):
        max(Program(1).inputs, 0.0)


def test_the_cache_is_used_and_a_damaged_entry_is_compiled_again(tmp_path, monkeypatch):
    def in_a_new_process():
        native._load.cache_clear()
        write_function(code := Code(2), "exp")
        return with_slope("exp", [1.0], native.Kernel(code))

    monkeypatch.setenv("SPLINEDCS_CACHE", str(tmp_path))
    first = in_a_new_process()
    (entry,) = tmp_path.iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(whole[:-40] + bytes(39))
    assert_array_equal(in_a_new_process(), first)
    assert entry.read_bytes() == whole
    monkeypatch.setattr(native, "_compile", None)
    assert_array_equal(in_a_new_process(), first)


def test_an_entry_under_the_name_of_another_kernel_is_not_run(tmp_path, monkeypatch):
    def in_a_new_process(name):
        native._load.cache_clear()
        write_function(code := Code(2), name)
        return native.Kernel(code)

    monkeypatch.setenv("SPLINEDCS_CACHE", str(tmp_path))
    exp, log = (tmp_path / f"{in_a_new_process(name).digest}.kernel" for name in ("exp", "log"))
    log.write_bytes(exp.read_bytes())
    assert_allclose(np.ravel(with_slope("log", [2.0], in_a_new_process("log"))), [np.log(2), 0.5])


@pytest.mark.slow
def test_a_fit_and_its_forecast_need_no_c_compiler_and_no_place_to_write(tmp_path):
    # A folder under a file cannot be made, even by root.
    (blocked := tmp_path / "file").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "PATH"), str(blocked / "folder"))
    script = """if True:
        import sys, bayes_splinedcs as sd
        model = sd.load_model("static")
        fit = model.fit(model.simulate(20, seed=0), "map")
        print(fit.schedule(1000)["shares"].sum(), fit.forecast().mean.notna().all())
        print("numba" in sys.modules)  # whose cache would refuse an install that is read-only
    """
    environment = os.environ | nowhere | {"SPLINEDCS_CACHE": ""}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert done.stdout.split() == [b"1000", b"True", b"False"], done.stderr
    assert list(tmp_path.iterdir()) == [blocked]

from pathlib import Path

import pytest
from samples import at_values

import bayes_splinedcs as sd
from bayes_splinedcs.inference.named_priors import named_priors
from bayes_splinedcs.storage import records

FORMATS = Path(__file__).parents[1] / "formats"
MODEL = sd.SplineDCS(errors="log-normal", ar=[sd.AR()], level=False)
DATA = MODEL.simulate(20, seed=0, freq="30min")
OWN = {"sigma": sd.Prior("HalfNormal", sigma=1), "gamma[16:00]": sd.Prior("Normal", sigma=2)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "method", "expected"),
    [
        ({}, "map", "weak"),
        ({"offsets": True}, "map", "weak"),
        ({"default_priors": "firm"}, "map", "firm"),
        ({"priors": OWN}, "map", "weak; the model's own for gamma, sigma"),
        ({"priors": OWN}, "ml", "none"),
        ({"offsets": True}, "ml", "none, but for those that shrink offset"),
    ],
)
def test_a_summary_names_its_priors_before_and_after_a_save(changes, method, expected, tmp_path):
    fit = MODEL.replace(**changes).fit(DATA, method, progress=False)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, sd.load_fit(tmp_path / "fit.nc")):
        assert f"\nPriors: {expected}\n" in repr(each.summary())


def test_fixed_values_have_no_priors():
    assert at_values(MODEL, DATA).summary().facts["Priors"].startswith("none")


def test_a_split_does_not_make_a_default_prior_look_like_another():
    fit = MODEL.fit(DATA.select_days(0, 19), "map", progress=False)
    split = fit.update(splits={str(DATA.days[-1])[:10]: 3})
    assert split.parameters.loc["omega", "estimate"] > fit.parameters.loc["omega", "estimate"] + 1
    assert named_priors(split.stored) == "weak"


def test_the_priors_are_those_of_the_fit_whatever_its_model_says(tmp_path):
    record = MODEL.replace(default_priors="firm").fit(DATA, "map", progress=False).record()
    mislabelled = record._replace(model=MODEL.model_dump(mode="json"))
    records.write(mislabelled, tmp_path / "fit.nc", None)
    assert named_priors(sd.load_fit(tmp_path / "fit.nc").stored) == "firm"


def test_priors_that_a_fit_does_not_know_are_called_unknown():
    fit = MODEL.fit(DATA, "map", progress=False)
    partly = sd.Fit.of(MODEL, DATA, fit.design, fit.estimation, (), {"sigma": "from PyMC"})
    assert named_priors(partly.stored) == "weak; unknown for sigma"


def test_a_released_fit_names_the_priors_of_its_release():
    first = sd.load_fit(FORMATS / "v1" / "dynamic-nuts.nc")
    assert (
        named_priors(first.stored) == "firm; those saved with the fit for omega, gamma, nu, p_zero"
    )
    third = sd.load_fit(FORMATS / "v3" / "adaptive-map.nc")
    assert named_priors(third.stored) == "firm; the model's own for rho_1"


def test_a_universe_names_the_priors_of_each_symbol():
    pooled = sd.load_fit(FORMATS / "v3" / "universe" / "pooled.nc")
    assert set(pooled.summary()["priors"]) == {"the population's"}
    member = next(iter(pooled.values()))
    assert member.summary().facts["Priors"] == "the population's; firm for omega, p_zero"

    universe = sd.Universe({"A": DATA})
    for model, expected in [(MODEL, "weak"), (sd.load_model("twap"), "none")]:
        fits = model.fit(universe, workers=1, progress=False)
        assert fits.summary().loc["A", "priors"] == expected

"""No switch chooses between weak and firm priors, and what was stored keeps its own."""

import json
import shutil
import warnings
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

import pytest
from samples import roughened

import bayes_splinedcs as sd
from bayes_splinedcs.batching.job import Recipe
from bayes_splinedcs.spec.specification import Specification
from bayes_splinedcs.storage import records

FORMATS = Path(__file__).parents[1] / "formats"
DYNAMIC = sd.load_model("dynamic")
DATA = roughened(DYNAMIC.simulate(20, seed=0, freq="30min"), zeros=0.2)
FIELDS = Specification.model_fields
SWITCHES = {name: {name: True} for name, field in FIELDS.items() if field.default is False} | {
    "bursts": {"bursts": True, "moving_dispersion": True},
    "zeros": {"zeros": "moving"},
    "prices": {"prices": ["range", "gap"]},
    "returns": {"returns": "joint"},
    "return_leverage": {"returns": "joint", "return_leverage": True},
    "return_mean": {"returns": "joint", "return_mean": True},
    "events": {"events": False},
    "regressors": {"regressors": False},
}
GAINS_THAT_MAY_TURN_NEGATIVE = {"kappa_mu", "kappa_eta_1", "kappa_eta_2"}


@pytest.mark.parametrize("model", [DYNAMIC, sd.SplineDCS(), sd.load_model("dynamic-firm")])
@pytest.mark.parametrize("switch", SWITCHES)
def test_a_switch_leaves_the_priors_of_other_parameters_alone(model, switch):
    before = model.priors_for(DATA)
    after = model.replace(**SWITCHES[switch]).priors_for(DATA)
    changed = {name for name in before.keys() & after.keys() if before[name] != after[name]}
    assert changed == (GAINS_THAT_MAY_TURN_NEGATIVE if switch == "negative_gains" else set())


def test_a_switch_in_the_constructor_keeps_weak_priors_too():
    assert sd.SplineDCS(zeros="moving", offsets=True).default_priors == "weak"
    assert sd.SplineDCS(offsets=True, default_priors=None).default_priors == "weak"
    assert sd.Pooled().default_priors == "firm"


@pytest.mark.filterwarnings("error")
def test_only_four_named_models_are_weak():
    models = {name: sd.load_model(name) for name in sd.list_models()}
    splines = {name: model for name, model in models.items() if isinstance(model, sd.SplineDCS)}
    weak = {name for name, model in splines.items() if model.has_weak_priors}
    assert weak == {"static", "dynamic", "weekly", "weekly-restricted"}


@pytest.mark.parametrize(
    ("text", "expected", "warns"),
    [
        ('zeros = "moving"', "firm", True),
        ("offsets = true", "firm", True),
        ('offsets = true\ndefault_priors = "weak"', "weak", False),
        ('offsets = true\ndefault_priors = "firm"', "firm", False),
        ('offsets = false\nerrors = "burr"', "weak", False),
        ('kind = "pooled"\noffsets = true', "firm", False),
    ],
)
def test_a_model_file_keeps_the_priors_that_it_meant(text, expected, warns, tmp_path):
    (path := tmp_path / "mine.toml").write_text(text)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert sd.load_model(path).default_priors == expected
    assert any("Add default_priors" in str(each.message) for each in caught) == warns


@pytest.mark.parametrize(
    "name",
    ["v1/dynamic-nuts.nc", "v2/adaptive-map.nc", "v3/adaptive-map.nc", "v3/universe/pooled.nc"],
)
def test_a_released_fit_that_was_firm_stays_so_when_saved_again(name, tmp_path):
    sd.load_fit(FORMATS / name).save(tmp_path / "again.nc")
    assert sd.load_fit(tmp_path / "again.nc").model.default_priors == "firm"


@pytest.mark.slow
def test_a_released_batch_is_refitted_under_firm_priors(tmp_path):
    fits = sd.load_fit(shutil.copytree(FORMATS / "batch-v2", tmp_path / "batch"))
    with warnings.catch_warnings(action="ignore"):
        again = fits.refit("AAA", workers=1)["AAA"]
    assert again.design.parameters["omega"].prior.arguments["sigma"] < 5  # a weak one is over 10


@pytest.mark.parametrize(("offsets", "meant"), [(True, "firm"), (False, "weak")])
def test_a_fit_of_today_is_told_from_one_that_left_its_priors_unsaid(offsets, meant, tmp_path):
    model = sd.SplineDCS(errors="log-normal", ar=[], offsets=offsets)
    fit = model.fit(DATA, "map", progress=False)
    fit.save(tmp_path / "today.nc")
    assert sd.load_fit(tmp_path / "today.nc").model.default_priors == "weak"

    record = fit.record()
    unsaid = {key: value for key, value in record.model.items() if key != "default_priors"}
    records.write(record._replace(model=unsaid), tmp_path / "released.nc", None)
    assert sd.load_fit(tmp_path / "released.nc").model.default_priors == meant


def test_a_batch_resumes_only_if_its_model_means_what_it_did():
    def is_as_released(model):
        unsaid = model.model_dump(mode="json", exclude={"default_priors"})
        options = {"task": "fit", "seed": 0, "reading": {}, "fitting": {}, "scheduling": {}}
        text = json.dumps(
            [version("bayes-splinedcs"), {"model": unsaid, **options}], sort_keys=True
        )
        return Recipe(model, **options).fingerprint().job == sha256(text.encode()).hexdigest()

    assert is_as_released(sd.load_model("adaptive"))
    assert is_as_released(DYNAMIC)
    assert not is_as_released(DYNAMIC.replace(offsets=True))

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import KNOTS
from tiers import sweep

import bayes_splinedcs as sd
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.spec.design import Design

DATA = sd.SplineDCS().simulate(10, seed=0)
PUBLISHED = [name for name in sd.list_models() if name.startswith(("ibm-", "fx-"))]


def random_values(model, n=200):
    design = Design(model, DATA)
    return Coordinates(design).values(2 * np.random.default_rng(0).normal(size=(n, design.n_free)))


@pytest.mark.parametrize("name", sweep(PUBLISHED, quick=["ibm-2000-dynamic", "fx-eurusd"]))
def test_published_models_simulate_and_give_every_value(name):
    model = sd.load_model(name)
    data = model.simulate(seed=0)
    assert data.simulated
    assert data.n_days == model.market.days
    assert not Design(model.replace(fixed=model.values | model.fixed), data).free
    for parameter, errors in model.standard_errors.items():
        assert np.shape(errors) == np.shape(model.values[parameter])


def test_the_published_ibm_sample_has_its_size_and_share_of_zeros():
    volume = sd.load_model("ibm-2000-static").simulate(seed=0).bins.volume
    assert len(volume) == 19_500
    assert abs((volume == 0).mean() - 0.0047) < 4 * 0.0005


def test_every_point_gives_stationary_components_in_order_of_persistence():
    values = random_values(sd.SplineDCS(ar=[sd.AR(order=4), sd.AR(order=2), sd.AR()]))
    for j in (1, 2, 3):
        assert all(np.abs(np.roots([1, *-phi])).max() < 1 for phi in values[f"phi_{j}"])
    assert ((values["rho_1"] > values["rho_2"]) & (values["rho_2"] > values["rho_3"])).all()
    phi = values["phi_2"]
    assert_allclose(phi[:, 0] / (1 - phi[:, 1]), values["rho_2"][:, 0], rtol=1e-6)  # Yule-Walker


def test_any_parameter_or_element_can_be_fixed():
    fixed = {"gamma[11:00]": 0.1, "phi_2": 0.5, "xi": 1.0, "tail_index": 3.0, "kappa_mu": 0.0}
    model = sd.SplineDCS(spline=sd.Spline(knots=KNOTS), fixed=fixed)
    values, design = random_values(model), Design(model, DATA)
    assert design.n_free == Design(model.replace(fixed={}), DATA).n_free - 5
    assert_allclose(values["gamma"][:, 1], 0.1)
    assert_allclose(values["gamma"] @ design.basis.zero_sum_weights, 0, atol=1e-9)
    assert_allclose(values["nu"] * values["zeta"], 3.0)
    assert (values["phi_2"] == 0.5).all()


def test_the_jacobian_of_the_coordinates_is_right():
    design = Design(sd.load_model("dynamic"), DATA)
    coordinates, size = Coordinates(design), design.n_free

    def gap(point):
        moved = point + 1e-6 * np.vstack([np.eye(size), -np.eye(size)])
        flat = np.hstack(list(coordinates.constrain(moved)[0].values()))
        numeric = np.linalg.slogdet((flat[:size] - flat[size:]) / 2e-6)[1]
        return numeric - coordinates.constrain(point)[1]

    gaps = [gap(point) for point in np.random.default_rng(0).normal(size=(4, size))]
    assert np.ptp(gaps) < 1e-4

    points = [np.ones(size), np.linspace(-1, 1, size)]
    centred, moved = coordinates.centred_on(points)
    for name, value in coordinates.values(np.array(points)).items():
        assert_allclose(centred.values(np.array(moved))[name], value, atol=1e-15)


def test_each_prior_is_replaceable_and_bounds_its_parameter():
    model = sd.load_model("dynamic")
    assert {"omega", "gamma", "kappa_star", "kappa_mu", "nu", "p_zero"} < set(
        model.priors_for(DATA)
    )
    prior = sd.Prior("Uniform", lower=3, upper=4)
    changed = model.replace(priors={"tail_index": prior})
    assert changed.priors_for(DATA)["tail_index"] == prior
    assert "zeta" not in changed.priors_for(DATA)
    assert (
        3
        < random_values(changed)["tail_index"].min()
        < random_values(changed)["tail_index"].max()
        < 4
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('erors = "gb2"', "Unknown key 'erors'. Did you mean 'errors'"),
        ('errors = "gbt"', "Valid choices: gb2, burr"),
        ("[spline]\ndynamc = true", "spline: Unknown key 'dynamc'"),
        ('[spline]\nperiod = "month"', "'day', 'week' or 'restricted-week'"),
        ("ar = [{ order = 0 }]", "order = 0"),
        ("[fixed]\nnu = -1.0", r"nu = -1 is impossible: it lies in \(0, inf\)"),
        ("[fixed]\nkappa_start = 0.0", "Unknown parameter 'kappa_start'.*kappa_mu"),
        ("[values]\nphi_1 = [0.9, 0.3]", "not stationary"),
        ("[values]\nphi_1 = [0.9]", "phi_1 takes 2 values"),
        ('[priors]\nnu = { distribution = "Norml" }', "Did you mean 'Normal'"),
        ('[priors]\nnu = { distribution = "Normal", mu = 1 }', "takes mu, sigma"),
        (
            '[priors]\nnu = { distribution = "Uniform", lower = -2, upper = -1 }',
            "outside its range",
        ),
        ('errors = "gamma"\nvarying_dispersion = true', "hold at 1"),
        ("errors = ", "mine.toml"),
    ],
)
def test_a_mistake_in_a_model_file_is_named(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(sd.InputError, match=message):
        sd.load_model(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"gamma": (1.0, 2.0)}, "takes 7 values"),
        ({"gamma": 1.0}, "sum to zero"),
        ({"gamma[10:10]": 0.0}, "10:00"),
    ],
)
def test_a_value_that_does_not_suit_the_hours_is_named(fixed, message):
    with pytest.raises(sd.InputError, match=message):
        sd.SplineDCS(fixed=fixed).fit(DATA, "map", progress=False)


def test_a_model_is_immutable():
    with pytest.raises(ValueError, match="frozen"):
        sd.load_model("static").errors = "burr"
    model = pickle.loads(pickle.dumps(sd.load_model("adaptive")))
    for setting in (model.fixed, model.priors, model.values, model.market.events_per_day):
        with pytest.raises(TypeError, match="immutable"):
            setting.clear()
    assert model.replace(fixed=model.fixed | {"xi": 2.0}).fixed == {"zeta": 5.0, "xi": 2.0}

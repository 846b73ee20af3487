import os

# The tests run in one process for each core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# As on a machine with no C compiler, which PyTensor would otherwise call for each node of a scan.
os.environ.setdefault("PYTENSOR_FLAGS", "cxx=")

import pytest

import bayes_splinedcs as sd


@pytest.fixture(scope="session")
def moving_data():
    """150 days whose shape really moves."""
    values = {"kappa_mu": 0.003, "kappa_star": (0.006, 0.003, -0.002, -0.003, 0.0)}
    return sd.load_model("dynamic").replace(values=values).simulate(150, seed=1, freq="30min")


@pytest.fixture(scope="session")
def posterior(moving_data):
    return sd.load_model("dynamic").fit(moving_data, seed=1, progress=False)


@pytest.fixture(scope="session")
def static_posterior(moving_data):
    return sd.load_model("static").fit(moving_data, seed=1, progress=False)

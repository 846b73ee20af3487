import os
import shutil
import sys

# The tests run in one process for each core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# As on a machine with no C compiler, which PyTensor would otherwise call for each node of a scan.
os.environ.setdefault("PYTENSOR_FLAGS", "cxx=")

import pytest

import bayes_splinedcs as sd

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "microsoft-edge")


class StrayWarnings:
    """Fails a run in which any warning was neither asserted nor filtered.

    `-W error` would instead raise each warning where it arises. That changes what is tested:
    the command prints its warnings, and a universe takes an exception for a symbol's failure.
    """

    def __init__(self):
        self.count = 0

    def pytest_warning_recorded(self):
        self.count += 1

    def pytest_terminal_summary(self, terminalreporter):
        if self.count:
            terminalreporter.write_line(
                f"ERROR: {self.count} stray warning(s). Assert each with pytest.warns, "
                "remove its cause, or filter its message on the test.",
                red=True,
            )

    def pytest_sessionfinish(self, session):
        if self.count and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_configure(config):
    config.pluginmanager.register(StrayWarnings())


@pytest.fixture(autouse=True)
def no_figures_left_open():
    """Some tests count the open figures, and any other test may have run before them."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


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


@pytest.fixture(scope="module")
def browser():
    """Chromium, without a window."""
    from playwright.sync_api import expect, sync_playwright

    path = os.getenv("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    if not path:
        pytest.skip("No browser found. Install Chromium, or set CHROMIUM to its path.")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path) as each:
        yield each

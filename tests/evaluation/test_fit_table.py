"""Fits side by side."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_splinedcs as sd
from bayes_splinedcs.evaluation.digits import estimate_and_error

pytestmark = pytest.mark.xdist_group("fit table")

AWKWARD = r"[a]_b & 5% #1 $x^2$ {c} ~ \d <e>"


@pytest.fixture(scope="module")
def data():
    return sd.example().select_days(0, 60)


def fitted(name, data, method="map", **options):
    return sd.load_model(name).fit(data, method, seed=0, progress=False, **options)


@pytest.fixture(scope="module")
def fits(data):
    return {name: fitted(name, data) for name in ("static-firm", "dynamic-firm", "kalman")}


@pytest.mark.slow
def test_each_column_holds_its_own_fits_figures(fits):
    frame = sd.table(list(fits.values())).to_frame()
    for name, fit in fits.items():
        own = fit.parameters
        assert_allclose(frame.loc[own.index, (name, "estimate")], own["estimate"])
        assert_allclose(frame.loc[own.index, (name, "sd")].fillna(0), own["sd"].fillna(0))
        assert frame.loc["log_likelihood", (name, "estimate")] == fit.log_likelihood
    static, dynamic = frame["static-firm"]["estimate"], frame["dynamic-firm"]["estimate"]
    assert static.filter(like="kappa_star").isna().all()
    penalty = dynamic["n_parameters"] * np.log(60 * 13)
    assert dynamic["sic"] == pytest.approx(penalty - 2 * dynamic["log_likelihood"])
    assert "data_set" not in frame.index
    assert list(frame.index).index("kappa_star[09:30]") < list(frame.index).index("kappa_mu")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
def test_a_posterior_stands_beside_its_mode_with_its_loo(data, fits):
    posterior = fitted("static-firm", data, "nuts", draws=100, tune=100, chains=2, cores=1)
    table = sd.table([fits["static-firm"], posterior], "tail_index")
    loo = table.to_frame().xs("estimate", axis=1, level=1).loc["loo"]
    assert list(loo.index) == ["static-firm (MAP)", "static-firm (NUTS)"]
    assert np.isnan(loo.iloc[0])
    assert loo.iloc[1] == sd.compare({"a": posterior, "b": posterior}).table["loo"].iloc[0]
    assert "standard deviations" in table.notes[0]


@pytest.mark.slow
def test_rows_and_errors_are_chosen_or_refused(data, fits):
    frame = sd.table(fits, ["tail_index", "gamma[09:30]"]).to_frame()
    assert list(frame.index[:3]) == ["tail_index", "gamma[09:30]", "log_likelihood"]
    ml = sd.SplineDCS(errors="log-normal", ar=[]).fit(data, "ml", progress=False)
    errors = sd.table([ml], "gamma", errors="sandwich").to_frame().iloc[:, 1].dropna()
    assert_allclose(errors**2, np.diag(ml.covariance("sandwich").loc[errors.index, errors.index]))
    for message, call in {
        "Did you mean 'gamma'": lambda: sd.table(fits, "gama"),
        "needs ML fits": lambda: sd.table(fits, errors="sandwich"),
        "Unknown kind of errors": lambda: sd.table(fits, errors="robust"),
        "at least one": lambda: sd.table([]),
        "a list or a dict": lambda: sd.table(ml),
        "different model names": lambda: sd.table([ml, ml]),
        "label needs": lambda: sd.table([ml]).to_latex(label="fits"),
    }.items():
        with pytest.raises(sd.InputError, match=message):
            call()


@pytest.mark.slow
def test_criteria_of_different_data_are_told_apart(data, fits):
    doubled = fitted("kalman", data.with_volume(2 * data.bins.volume))
    with pytest.warns(sd.DataWarning, match="different data"):
        table = sd.table({"a": fits["kalman"], "b": doubled, "c": fits["static-firm"]}, "p_zero")
    assert table.to_frame().loc["data_set"].dropna().tolist() == [1, 2, 1]
    assert "different data" in table.to_latex()


@pytest.mark.slow
def test_doubtful_and_updated_fits_are_marked_in_every_form(fits):
    stopped = replace(fits["static-firm"], problems=("It stopped early.",))
    table = sd.table({"bad": stopped, "good": fits["dynamic-firm"].update(sd.example())})
    assert table.to_frame().loc["converged"].dropna().tolist() == [0, 1]
    for text in (str(table), table.to_latex(), table._repr_html_()):
        assert "bad (not converged)" in text
        assert "good (not" not in text
        assert "leaves out the later days" in text


@pytest.mark.parametrize(
    ("estimate", "error", "expected"),
    [
        (0.38012, 0.0612, ("0.380", "(0.061)")),
        (0.38012, 0.0996, ("0.38", "(0.10)")),
        (-0.0004, 0.12, ("0.00", "(0.12)")),
        (12345.6, 432.1, ("12,346", "(432)")),
        (0.46, 300.0, ("0.5", "(300.0)")),
        (1e-13, 1e-12, ("0.000000", "(<0.000001)")),
        (0.00005, 0.0, ("0.00005", "(fixed)")),
        (10.0, np.nan, ("10", "")),
        (np.inf, np.nan, ("inf", "")),
        (np.nan, np.nan, ("", "")),
    ],
)
def test_an_estimate_has_the_digits_that_its_error_supports(estimate, error, expected):
    assert estimate_and_error(estimate, error) == expected


@pytest.fixture(scope="module")
def awkward_latex(data):
    events = pd.DataFrame({"timestamp": data.bins.index[5::40], "category": AWKWARD})
    fit = replace(fitted("static-firm", data.with_events(events)), problems=("One.\nTwo.",))
    return sd.table({AWKWARD: fit}).to_latex("Estimates of $\\kappa^*$", "tab:fits")


def test_names_are_escaped(awkward_latex):
    assert r"[a]\_b \& 5\% \#1 \$x\textasciicircum{}2\$ \{c\}" in awkward_latex
    rows = [line for line in awkward_latex.splitlines() if line.endswith(r"\\")]
    assert {line.replace(r"\&", "").count("&") for line in rows[1:]} == {2}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(awkward_latex, tmp_path):
    document = rf"\documentclass{{article}}\begin{{document}}{awkward_latex}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_a_table_too_long_for_a_page_says_so(data):
    with pytest.warns(UserWarning, match="run off the page"):
        sd.table([fitted("adaptive", data)]).to_latex()

"""Several fits on one axis, and ticks either side of lunch."""

from dataclasses import replace
from itertools import pairwise

import matplotlib.pyplot as plt
import pytest
from matplotlib.colors import to_hex
from samples import at_values
from tiers import sweep

import bayes_splinedcs as sd

HOURS = "09:15-11:30,13:00-14:30"


def fit_of(name, freq="15min", **settings):
    data = sd.load_model("static").simulate(8, seed=0, freq=freq, hours=HOURS)
    return at_values(sd.load_model(name).replace(**settings), data)


@pytest.fixture(scope="module")
def fits():
    return fit_of("static"), fit_of("dynamic")


def legend_of(figure):
    (legend,) = figure.legends or [each for axes in figure.axes if (each := axes.get_legend())]
    names = [text.get_text() for text in legend.get_texts()]
    return dict(zip(names, legend.legend_handles, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("own_figure", [True, False])
@pytest.mark.parametrize(
    ("name", "subject"),
    [
        *((name, lambda fit: fit) for name in ("diurnal", "components", "fan", "qq")),
        ("autocorrelation", lambda fit: fit),
        ("schedule", lambda fit: fit.vwap_weights(paths=50)),
        ("pit", sd.pit),
        ("pit_by_time", sd.pit),
    ],
)
def test_two_fits_get_their_own_colours_and_labels(fits, name, subject, own_figure):
    plot = getattr(sd.plots, name)
    first, second = map(subject, fits)
    figure = plot(first, label="one")
    if not own_figure:
        figure = plot(first, label="one", ax=plt.subplots(len(figure.axes))[1])
    plot(second, label="two", ax=figure.axes)
    colours = {}
    for text, handle in legend_of(figure).items():
        if "observed" not in text:
            colours.setdefault(text[:3], handle)
    assert list(colours) == ["one", "two"]
    assert len({to_hex(handle.get_color()) for handle in colours.values()}) == 2


def test_the_legend_names_each_fit_beside_its_own_curve(fits):
    static, dynamic = fits
    axes = plt.subplots()[1]
    sd.plots.diurnal(replace(static, problems=("It stopped early.",)), ax=axes)
    axes.plot([0, 1], [1, 1], label="mine")
    entries = legend_of(sd.plots.diurnal(dynamic, ax=axes))
    curves = [line for line in axes.lines if line.get_label() == "spline"]
    names = "static (ML), NOT CONVERGED: spline", "dynamic (ML): spline"
    assert [entries[name].get_color() for name in names] == [line.get_color() for line in curves]
    assert "mine" in entries


def test_a_taller_second_curve_is_not_cut_off(fits):
    heights = [2.5] + [0.0] * (len(fits[0].design.basis.labels) - 2)
    (axes,) = sd.plots.diurnal(fits[0]).axes
    sd.plots.diurnal(fit_of("static", values={"gamma": tuple(heights)}), ax=axes)
    assert axes.get_ylim()[1] >= max(max(line.get_ydata()) for line in axes.lines) > 5


def test_fits_with_different_bins_cannot_share_an_axis(fits):
    (axes,) = sd.plots.diurnal(fits[0]).axes
    with pytest.raises(sd.InputError, match="its own axes"):
        sd.plots.diurnal(fit_of("static", freq="5min"), ax=axes)
    axes.clear()
    sd.plots.diurnal(fit_of("static", freq="5min"), ax=axes)


@pytest.mark.parametrize("inches", sweep([3.3, 4, 5, 6.4], quick=[4]))
def test_ticks_do_not_collide_at_lunch(fits, inches):
    figure = sd.plots.spline_surface(fits[1])
    figure.set_figwidth(inches)
    figure.canvas.draw()
    labels = figure.axes[1].get_xticklabels()
    assert len(labels) >= 2
    for left, right in pairwise(labels):
        assert left.get_window_extent().x1 < right.get_window_extent().x0

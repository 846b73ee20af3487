import subprocess
import sys
from pathlib import Path

import h5py
import pandas as pd
import pytest
import xarray as xr
from known_warnings import gaps_today
from numpy.testing import assert_allclose

import bayes_splinedcs as sd

FORMATS = Path(__file__).parents[1] / "formats"
STORED = sorted(FORMATS.glob("v*/*.nc"))
SCHEDULES = pd.read_csv(FORMATS / "release-schedules.csv", index_col="file")  # by 1a2ba7b


@pytest.mark.slow
@pytest.mark.xdist_group("posterior")
def test_a_posterior_survives_a_round_trip(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    loaded = sd.load_fit(tmp_path / "fit.nc")
    assert loaded.model == posterior.model
    assert repr(loaded.summary()) == repr(posterior.summary())
    xr.testing.assert_equal(loaded.idata, posterior.idata)
    pd.testing.assert_frame_equal(loaded.schedule(1000), posterior.schedule(1000))
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
@gaps_today
def test_every_released_format_opens_whole(path):
    fit, expected = sd.load_fit(path), pd.read_csv(path.with_suffix(".csv"))
    assert len(fit.data) > len(fit.sample)
    assert list(fit.forecast().mean.index.astype(str)) == list(expected["timestamp"])
    # The means that the ratio rule divides, which owe nothing to a random stream.
    assert_allclose(fit.predictor.profile(fit.data.future(1)), expected["mean"], rtol=1e-8)
    assert not fit.parameters.empty or fit.model.kind == "rolling-mean"
    if isinstance(fit, sd.Fit):
        refiltered = fit.draws.at_start().observe(fit.data.bins)
        assert_allclose(refiltered.states, fit.predictor.states, rtol=1e-8, atol=1e-12)


@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
@pytest.mark.parametrize("name", SCHEDULES.index.unique())
@gaps_today
def test_old_files_give_the_schedules_that_the_release_did(name, tmp_path):
    sd.load_fit(FORMATS / name).save(tmp_path / "again.nc")
    for path in (FORMATS / name, tmp_path / "again.nc"):
        schedule = sd.load_fit(path).schedule(shares=10_000)
        assert_allclose(schedule["weight"], SCHEDULES.loc[name, "weight"], rtol=1e-6)
        assert list(schedule["shares"]) == list(SCHEDULES.loc[name, "shares"])


def test_a_released_model_file_still_loads():
    with pytest.warns(UserWarning, match="keeps the firm ones"):
        model = sd.load_model(FORMATS / "v1" / "model.toml")
    assert model.default_priors == "firm"
    assert model.priors["kappa_star"] == sd.Prior("Normal", mu=0, sigma=0.001)
    assert model.simulate(seed=0).n_days == 10


@pytest.fixture
def stored(tmp_path):
    path = tmp_path / "fit.nc"
    path.write_bytes((FORMATS / "v1" / "dynamic-nuts.nc").read_bytes())
    return path


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
def test_a_state_of_another_layout_is_filtered_again(stored):
    expected, tree = sd.load_fit(stored).schedule(), xr.load_datatree(stored)
    tree["filter"] = tree["filter"].isel(entry=slice(5))
    tree.to_netcdf(stored, engine="h5netcdf")
    pd.testing.assert_frame_equal(sd.load_fit(stored).schedule(), expected)


def test_a_tilde_is_the_home_folder(stored, monkeypatch):
    monkeypatch.setenv("HOME", str(stored.parent))
    sd.load_fit("~/fit.nc").save("~/copy.nc")
    assert stored.with_name("copy.nc").is_file()


def test_a_newer_file_asks_for_an_upgrade(stored):
    with h5py.File(stored, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(sd.InputError, match=r"format version 99.*Upgrade"):
        sd.load_fit(stored)


@pytest.mark.parametrize("damage", ["truncated", "text", "flipped", "group lost", "foreign"])
def test_a_damaged_file_gets_a_clear_error(stored, damage):
    content = bytearray(stored.read_bytes())
    if damage == "flipped":
        with h5py.File(stored) as file:
            content[file["posterior/omega"].id.get_chunk_info(0).byte_offset + 3] ^= 0xFF
    stored.write_bytes({"truncated": content[:9000], "text": b"timestamp"}.get(damage, content))
    if damage == "group lost":
        with h5py.File(stored, "r+") as file:
            del file["posterior"]
    if damage == "foreign":
        xr.Dataset({"x": 1}).to_netcdf(stored, engine="h5netcdf")
    with pytest.raises(sd.InputError, match="damaged, or is not a fit"):
        sd.load_fit(stored)


def test_a_failed_save_leaves_the_old_file(stored, monkeypatch):
    def half_written(path, content):
        with path.open("wb") as file:
            file.write(content[:99])
        raise OSError(28, "No space left on device")

    fit, before = sd.load_fit(stored), stored.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", half_written)
    with pytest.raises(sd.InputError, match="No space left"):
        fit.save(stored)
    assert stored.read_bytes() == before
    assert list(stored.parent.iterdir()) == [stored]


@pytest.mark.slow
def test_a_disk_that_fills_is_an_error_and_no_crash(stored):
    code = f"""
import resource, signal, bayes_splinedcs as sd
fit = sd.load_fit({str(FORMATS / "v1" / "rolling-mean.nc")!r})
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))
try:
    fit.save({str(stored)!r})
except sd.InputError as error:
    print(error)
"""
    before = stored.read_bytes()
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout[:12]) == (0, "Cannot write"), done.stderr
    assert stored.read_bytes() == before


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"window":', b'"window":1'),
        (b'"calendar": "XNYS"', b'"calendar": "XTSE"'),
        (b"mean[09:30]", b"mean[09:31]"),
    ],
)
def test_a_changed_byte_in_any_text_is_noticed(old, new, tmp_path):
    data = sd.load_model("static").simulate(6, seed=0, freq="1h", calendar="XNYS")
    sd.load_model("rolling-mean").fit(data).save(path := tmp_path / "fit.nc")
    content = path.read_bytes()
    at = content.index(old)
    path.write_bytes(content[:at] + new + content[at + len(new) :])
    with pytest.raises(sd.InputError, match="damaged"):
        sd.load_fit(path)


def test_a_released_fit_with_half_days_events_and_a_bin_under_way():
    fit = sd.load_fit(FORMATS / "v1" / "cmem-half-days.nc")
    expected = pd.read_csv(FORMATS / "v1" / "cmem-half-days.schedule.csv", index_col=0)
    assert fit.data.report["half_days"] == ["2024-11-29"]
    assert fit.data.under_way() == pytest.approx((1800, 27_938.9), abs=0.1)
    # These are the state's own means. A forecast then learns from the half bin already seen.
    ahead = fit.data.future(3)
    means = fit.predictor.means(ahead)
    assert list(ahead.index.astype(str)) == list(expected.index)
    assert_allclose(means, expected["mean"], rtol=1e-8)
    rest_of_today = means[:6] * [0.5, 1, 1, 1, 1, 1]
    assert_allclose(rest_of_today / rest_of_today.sum(), expected["weight"].dropna())


@pytest.mark.parametrize("version", ["v2", "v3"])
def test_a_saved_universe_opens_whole(version):
    fits = sd.load_fit(FORMATS / version / "universe" / "pooled.nc")
    expected = pd.read_csv(FORMATS / version / "universe" / "pooled.csv")
    assert list(fits) == list(expected)
    for symbol, fit in fits.items():
        assert_allclose(fit.predictor.profile(fit.data.future(1)), expected[symbol], rtol=1e-8)


@pytest.mark.parametrize("version", ["v2", "v3"])
def test_a_saved_correction_opens_whole(version):
    pytest.importorskip("lightgbm")
    fits = sd.load_fit(FORMATS / version / "universe" / "corrected.nc")
    for symbol, means in pd.read_csv(FORMATS / version / "universe" / "corrected.csv").items():
        assert_allclose(fits[symbol].forecast(2).mean, means, rtol=1e-6)

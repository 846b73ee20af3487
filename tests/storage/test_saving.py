"""A save loses nothing, changes nothing else, and costs what it adds."""

import os
import stat
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import h5netcdf
import numpy as np
import pandas as pd
import pytest
from known_warnings import ignore
from numpy.testing import assert_array_equal
from tiers import sweep

import bayes_splinedcs as sd
from bayes_splinedcs.data.saving import data_digest, data_to_group
from bayes_splinedcs.files import atomic_path

MARKET = {"freq": "30min", "calendar": "XNYS"}
BARS = {s: sd.load_model("static").simulate(32, i, **MARKET).to_frame() for i, s in enumerate("AB")}
TABLE = pd.concat(BARS, names=["symbol"]).reset_index()
LATER = TABLE["timestamp"].unique()[-26:]
PAST = sd.read_universe(TABLE[TABLE["timestamp"] < LATER[0]], calendar="XNYS")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and links")


def bar(number, symbols="AB"):
    return TABLE[(TABLE["timestamp"] == LATER[number]) & TABLE["symbol"].isin(list(symbols))]


@pytest.fixture
def path(tmp_path):
    sd.load_model("rolling-mean").fit(PAST, progress=False).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.slow
@pytest.mark.parametrize("alone", [False, True])
def test_a_save_never_undoes_another(path, alone):
    if alone:
        sd.load_fit(path)["A"].save(path)
    first, second = sd.load_fit(path), sd.load_fit(path.parent / ".." / path.parent.name / "fit.nc")
    (first := first.update(bar(0, "A"))).save(path)
    first.update(bar(1, "A")).save(path)  # its own saves are no obstacle
    kept = path.read_bytes()
    with pytest.raises(sd.InputError, match="has changed since this fit was read"):
        second.update(bar(0, "A")).save(path)
    assert path.read_bytes() == kept
    assert list(path.parent.iterdir()) == [path]
    second.save(path.with_name("other.nc"))


def test_of_jobs_that_save_at_once_exactly_one_succeeds(path):
    fits = [sd.load_fit(path).update(bar(0).assign(volume=1e4 + job)) for job in range(4)]
    together = threading.Barrier(len(fits))

    def save(fit):
        together.wait()
        fit.save(path)

    with ThreadPoolExecutor(len(fits)) as pool:
        errors = [each.exception() for each in [pool.submit(save, fit) for fit in fits]]
    assert sorted(type(error).__name__ for error in errors) == ["InputError"] * 3 + ["NoneType"]
    assert sd.load_fit(path)["A"].data.bins.volume[-1] == 1e4 + errors.index(None)


def test_a_writer_waits_for_the_one_before(tmp_path):
    def write():
        with atomic_path(tmp_path / "file") as scratch:
            scratch.write_text("second")

    with atomic_path(tmp_path / "file") as scratch:
        (other := threading.Thread(target=write)).start()
        other.join(0.3)
        assert other.is_alive()
        scratch.write_text("first")
    other.join()
    assert (tmp_path / "file").read_text() == "second"


@posix_only
def test_a_save_keeps_the_mode_and_the_link(path):
    (link := path.with_name("today.nc")).symlink_to(path.name)
    path.chmod(0o640)
    sd.load_fit(link).update(bar(0)).save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert len(sd.load_fit(path)["A"].data) == len(PAST["A"]) + 1


@posix_only
def test_a_link_to_what_is_no_file_is_refused(path):
    os.mkfifo(pipe := path.with_name("pipe"))
    (link := path.with_name("link.nc")).symlink_to(pipe)
    with pytest.raises(sd.InputError, match="not an ordinary file"):
        sd.load_fit(path).save(link)
    assert pipe.is_fifo()


def test_a_save_clears_what_a_killed_one_left_and_no_more(path):
    others = [path.with_name(name) for name in (".0123abcd.other.nc", ".my-draft.fit.nc")]
    for left in (*others, path.with_name(".0123abcd.fit.nc"), path.with_name(".fit.nc.lock")):
        left.touch()
    sd.load_fit(path).save(path)
    assert set(path.parent.iterdir()) == {path, *others}


def test_a_save_leaves_the_settings_of_dask_alone(path, monkeypatch):
    """Another thread may be computing under them."""
    seen, create = [], h5netcdf.Group.create_variable

    def watched(*arguments, **options):
        seen.append(dask.config.get("scheduler", None))
        return create(*arguments, **options)

    monkeypatch.setattr(h5netcdf.Group, "create_variable", watched)
    with dask.config.set(scheduler="threads"):
        sd.load_fit(path).save(path)
    assert set(seen) == {"threads"}


def test_a_file_grows_by_the_new_bars_alone(path):
    sizes = [path.stat().st_size]
    for number in (0, 1):
        sd.load_fit(path).update(bar(number)).save(path)
        sizes.append(path.stat().st_size)
    sample = data_to_group(PAST["A"]).to_dataset().nbytes
    assert sample > 14_000
    assert sizes[1] - sizes[0] < 0.1 * sample
    assert sizes[2] - sizes[1] < 200


def finer(table):
    halves = [table.assign(timestamp=table["timestamp"] + pd.Timedelta(minutes=m)) for m in (0, 15)]
    return pd.concat(halves).sort_values("timestamp")


@pytest.mark.parametrize(
    "change",
    [
        lambda fit, new: fit.update(new[:1]),
        lambda fit, new: fit.update(new[:31]).update(new[2:3].assign(volume=5e4)),
        lambda fit, new: fit.update(holidays="2024-12-02"),
        lambda fit, new: fit.update(new[:30], splits=f"{LATER[13]:%F}:2"),
        lambda fit, new: fit.update(fit.data.with_days(pd.DataFrame({"date": ["2024-01-10"]}))),
    ],
    ids=["half a bin", "a revision", "no bars", "a split", "a special day in the sample"],
)
@pytest.mark.parametrize("cut", sweep([0, 5], quick=[5]), ids=["after a close", "within a day"])
@ignore("The new rows skip")
@ignore("as in a split")
def test_updated_data_come_back_whole(change, cut, tmp_path):
    rows = finer(TABLE[TABLE["symbol"] == "A"].drop(columns="symbol"))
    past, new = rows[: -52 - cut], rows[-52 - cut :]
    data = sd.read_volume(past, freq="30min", calendar="XNYS")
    data = data.with_days(pd.DataFrame({"date": ["2024-01-11"]}))
    (fit := change(sd.load_model("rolling-mean").fit(data), new)).save(tmp_path / "fit.nc")
    loaded = sd.load_fit(tmp_path / "fit.nc")
    for ours, theirs in ((loaded.data, fit.data), (loaded.sample, fit.sample)):
        assert data_digest(ours) == data_digest(theirs)
        for name, column in vars(theirs.bins).items():
            assert_array_equal(getattr(ours.bins, name), column, err_msg=name)
    rest = new[-3:]
    assert data_digest(loaded.update(rest).data) == data_digest(fit.update(rest).data)
    assert np.array_equal(loaded.forecast(2).mean, fit.forecast(2).mean)

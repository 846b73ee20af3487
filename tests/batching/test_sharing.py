"""A batch of a model whose symbols share something gives what a universe's fit does."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from clusters import local_cluster
from pandas.testing import assert_frame_equal

import bayes_splinedcs as sd
from bayes_splinedcs.batching.folder import BatchFolder
from bayes_splinedcs.fits.trading import marked_schedule

pytest.importorskip("lightgbm")
pytestmark = [
    pytest.mark.filterwarnings("ignore::bayes_splinedcs.DataWarning"),
    pytest.mark.xdist_group("sharing"),
]

SYMBOLS = ["A", "B", "C"]
ORDER = {"task": "forecast", "shares": 1000, "paths": 64}


@pytest.fixture(scope="module")
def bars():
    truth, market = sd.load_model("static"), {"freq": "1h", "calendar": "XNYS"}
    symbols = {symbol: truth.simulate(16, i, **market) for i, symbol in enumerate(SYMBOLS)}
    return sd.Universe(symbols).to_frame()


@pytest.fixture(scope="module")
def source(bars, tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "bars.csv"
    bars[bars["timestamp"] < bars["timestamp"].unique()[-7]].to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def fitted(source):
    universe = sd.read_universe(source)
    return {n: sd.load_model(n).fit(universe, progress=False) for n in ("pooled", "corrected")}


@pytest.fixture(scope="module")
def address():
    with local_cluster(1) as cluster:
        yield cluster.scheduler_address


def assert_same(ours, theirs):
    assert ours.model == theirs.model
    assert_frame_equal(ours.population, theirs.population, check_exact=True)
    assert_frame_equal(ours.parameters, theirs.parameters, check_exact=True)
    assert_frame_equal(ours.schedule(paths=64), theirs.schedule(paths=64), check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pooled", "corrected"])
def test_a_batch_and_a_cluster_give_the_fits_of_the_library(
    name, source, bars, fitted, address, tmp_path
):
    status = sd.batch(source, name, tmp_path, scheduler=address, **ORDER)
    assert list(status["status"]) == ["ok"] * 3
    loaded, expected = sd.load_fit(tmp_path), fitted[name]
    assert_same(loaded, expected)
    assert_same(sd.load_model(name).fit(expected.data, scheduler=address, progress=False), expected)
    for row in status.itertuples():
        own = marked_schedule(expected[row.symbol], shares=1000, paths=64, seed=row.seed)
        assert (tmp_path / row.folder / "schedule.csv").read_text() == own.to_csv()
    # The folder goes on as a universe, whose symbols inform one another and refit under the pool.
    new = bars[bars["timestamp"] == bars["timestamp"].unique()[-7]]
    assert_same(loaded.update(new).refit("A", scheduler=address), expected.update(new).refit("A"))


@pytest.mark.slow
def test_a_batch_that_was_stopped_learns_nothing_again(source, fitted, tmp_path, monkeypatch):
    settle, model = BatchFolder.settle, sd.load_model("corrected")

    def settle_one(folder, *arguments):
        settle(folder, *arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(BatchFolder, "settle", settle_one)
        with pytest.raises(KeyboardInterrupt):
            sd.batch(source, model, tmp_path, workers=1)
    monkeypatch.setattr(type(model), "learn", lambda *_: pytest.fail("It learnt again."))
    assert list(sd.batch(source, model, tmp_path, workers=1)["resumed"]) == [True, False, False]
    assert_same(sd.load_fit(tmp_path), fitted["corrected"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:boosted trains on this machine")
def test_one_symbols_new_bar_is_news_for_all(source, address, tmp_path):
    def run(path):
        return list(sd.batch(path, "boosted", tmp_path / "out", scheduler=address)["resumed"])

    assert (run(source), run(source)) == ([False] * 3, [True] * 3)
    changed = pd.read_csv(source).query("symbol != 'C'")
    changed.loc[5, "volume"] *= 2
    changed.to_csv(tmp_path / "bars.csv", index=False)
    assert run(tmp_path / "bars.csv") == [False] * 2
    loaded = sd.load_fit(tmp_path / "out")
    assert list(loaded) == ["A", "B"]
    assert "from an earlier run" in loaded.failed["C"]


@pytest.mark.slow
def test_a_model_that_has_its_population_keeps_it(source, fitted, address, tmp_path):
    sd.batch(source, fitted["pooled"].model, tmp_path, method="map", symbol="B", scheduler=address)
    assert sd.load_fit(tmp_path)["B"].model == fitted["pooled"].model


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
def test_a_batch_of_backtests_gives_those_of_the_universe(source, address, tmp_path):
    options = {"train_days": 13, "refit_every": 1, "rule": "ratio", "scheduler": address}
    status = sd.batch(source, "corrected", tmp_path, task="backtest", **options)
    expected = sd.backtest(sd.read_universe(source), "corrected", **options).by_symbol
    for loss in ("dynamic_kl", "log_score"):
        assert list(status[loss]) == pytest.approx(list(expected[loss]), rel=1e-12)
    assert sd.batch(source, "corrected", tmp_path, task="backtest", **options)["resumed"].all()


@pytest.mark.parametrize("name", ["batch-v2", "batch-v3"])
def test_a_folder_of_each_format_gives_its_schedules(name, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "formats" / name, tmp_path / "out")
    fits = sd.load_fit(folder)
    assert (list(fits), list(fits.failed)) == (["AAA", "BBB"], ["BAD"])
    for row in pd.read_csv(folder / "status.csv").query("status == 'ok'").itertuples():
        saved = pd.read_csv(folder / row.folder / "schedule.csv")
        schedule = fits[row.symbol].schedule(10_000, seed=int(row.seed))
        assert list(schedule["shares"]) == list(saved["shares"])
        assert list(schedule["weight"]) == pytest.approx(list(saved["weight"]), rel=1e-9)

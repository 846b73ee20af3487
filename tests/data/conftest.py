import warnings

import numpy as np
import pandas as pd
import pytest

from bayes_splinedcs.data import read_volume
from bayes_splinedcs.errors import DataWarning


@pytest.fixture
def make_bars():
    """Made-up bars with a U-shaped day, on weekdays unless `days` lists the dates."""

    def make(days=8, start="2024-03-04", hours=(("09:30", "16:00"),), bar="5min", seed=0):
        dates = pd.bdate_range(start, periods=days) if isinstance(days, int) else days
        offsets = np.concatenate(
            [pd.timedelta_range(f"{a}:00", f"{b}:00", freq=bar)[:-1] for a, b in hours]
        )
        stamps = pd.DatetimeIndex(dates).to_numpy()[:, None] + offsets
        index = pd.DatetimeIndex(stamps.ravel(), name="timestamp").as_unit("ns")
        rng = np.random.default_rng(seed)
        shape = np.tile(1 + 2 * np.linspace(-1, 1, len(offsets)) ** 2, len(dates))
        volume = np.round(2000 * shape * rng.lognormal(0, 0.4, len(index)))
        close = np.round(100 + rng.normal(0, 0.05, len(index)).cumsum(), 2)
        return pd.DataFrame({"volume": volume, "close": close}, index)

    return make


@pytest.fixture
def read():
    """`read_volume` without its warnings, checking that every share is accounted for."""

    def read(*args, **options):
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            data = read_volume(*args, **options)
        report = data.report
        left_out = sum(entry["volume"] for entry in report["dropped"])
        added = report["filled"].get("volume_added_by_splits", 0)
        assert np.nansum(data.bins.volume) + left_out == pytest.approx(
            report["total_volume"] + added, rel=1e-12
        )
        return data

    return read


@pytest.fixture
def assert_same():
    def assert_same(ours, theirs):
        ours, theirs = (getattr(data, "bins", data) for data in (ours, theirs))
        for name, column in vars(ours).items():
            np.testing.assert_array_equal(column, getattr(theirs, name), err_msg=name)

    return assert_same

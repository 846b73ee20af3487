"""Groups that are written or read without xarray are those that xarray would give."""

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayes_splinedcs.storage.group import Group
from bayes_splinedcs.storage.netcdf_groups import read_groups, write_group

PLAIN = xr.Dataset(
    {
        "volume": (("draw", "knot"), [[1.5, np.nan], [np.inf, -0.0], [3.0, 4.0]]),
        "sign": ("draw", np.array([-1, 0, 1], np.int8)),
        "note": ("knot", ["", "phiên"]),
    },
    coords={"draw": [0, 1, 2], "knot": ["09:30", "close auction"]},
    attrs={"facts": '{"starts": 4}', "count": 3},
)
DATASETS = {
    "plain": PLAIN,
    "flags": PLAIN.assign(diverging=("draw", [True, False, True])),
    "times": PLAIN.assign(time=("draw", pd.date_range("2024-01-02", periods=3, unit="ns"))),
    "a scalar": PLAIN.assign(log_likelihood=-12.5),
    "a second label": PLAIN.set_coords("note"),
    "attributes alone": xr.Dataset(attrs={"stated": "{}"}),
}


@pytest.mark.parametrize("dataset", DATASETS.values(), ids=DATASETS)
def test_a_group_passes_to_and_from_xarray_unchanged(dataset, tmp_path):
    ours, theirs = tmp_path / "ours.nc", tmp_path / "theirs.nc"
    with h5netcdf.File(ours, "w") as file:
        write_group(file, "posterior", Group.of(dataset))
    dataset.to_netcdf(theirs, group="posterior", engine="h5netcdf")

    xr.testing.assert_identical(xr.load_dataset(ours, group="posterior"), dataset)
    for path in (ours, theirs):
        found = read_groups(path)["posterior"].to_dataset()
        xr.testing.assert_identical(found, dataset)
        assert dict(found.dtypes) == dict(dataset.dtypes)

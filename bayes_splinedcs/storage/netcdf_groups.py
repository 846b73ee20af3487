"""One group into a netCDF file, and out of it.

Arrays of numbers and of text need only h5netcdf. A group with anything that netCDF has no type for,
such as flags or times, goes through xarray, which encodes those but is slow to import and to run.
"""

from collections.abc import Iterator
from pathlib import Path

import h5netcdf
import h5py
import numpy as np

from .group import Group

_PLAIN_KINDS = "fiuU"  # floats, integers and text
_FILL_VALUE = "_FillValue"


def write_group(file: h5netcdf.File, name: str, group: Group) -> None:
    if not _is_plain(group):
        import xarray as xr

        # Under a Dask client, xarray's own lock would be one on the cluster, which fails.
        store = xr.backends.H5NetCDFStore(file, name, "w", lock=False)
        group.to_dataset().dump_to_store(store)
        return
    stored = file.create_group(name)
    stored.attrs.update(group.attrs)
    stored.dimensions = group.sizes
    # Coordinates go first, since a late one must be attached anew to every array that it labels.
    for key in (*group.coords, *group.arrays):
        dims, values = group.variables[key]
        if values.dtype.kind == "U":
            stored.create_variable(key, dims, h5py.string_dtype(), data=values.astype(object))
        else:
            missing = np.nan if values.dtype.kind == "f" else None
            stored.create_variable(key, dims, data=values, fillvalue=missing)


def read_groups(path: Path) -> dict[str, Group]:
    """Every group by its name. That of the root is empty."""
    groups = {}
    with h5netcdf.File(path, decode_vlen_strings=True) as file:
        for stored in _with_descendants(file):
            name = stored.name.removeprefix("/")
            groups[name] = _read_plain(stored) or _read_by_xarray(path, name)
    return groups


def _is_plain(group: Group) -> bool:
    for name, (dims, values) in group.variables.items():
        is_empty_or_scalar = not (values.size and values.ndim)
        labels_its_own_dimension = dims == (name,)
        if values.dtype.kind not in _PLAIN_KINDS or is_empty_or_scalar:
            return False
        if name in group.coords and not labels_its_own_dimension:
            return False
    return True


def _with_descendants(stored: h5netcdf.Group) -> Iterator[h5netcdf.Group]:
    yield stored
    for child in stored.groups.values():
        yield from _with_descendants(child)


def _read_plain(stored: h5netcdf.Group) -> Group | None:
    """None if an attribute says that something in the group has been encoded."""
    attrs = dict(stored.attrs)
    if "coordinates" in attrs:
        return None
    arrays = {}
    coords = {}
    for name, variable in stored.variables.items():
        if set(variable.attrs) - {_FILL_VALUE}:
            return None
        values = np.asarray(variable[...])
        if values.dtype == object:
            values = values.astype(str)
        if variable.dimensions == (name,):
            coords[name] = variable.dimensions, values
        else:
            arrays[name] = variable.dimensions, values
    return Group(arrays | coords, attrs, tuple(coords))


def _read_by_xarray(path: Path, name: str) -> Group:
    import xarray as xr

    with xr.open_dataset(path, group=name, engine="h5netcdf") as dataset:
        return Group.of(dataset)

"""The fit file: one netCDF tree of plain arrays and JSON text, with a format version."""

from importlib.metadata import version
from numbers import Integral
from pathlib import Path

import xarray as xr

from ..errors import InputError
from ..files import PathLike, atomic_path

FORMAT_VERSION = 1


def write_tree(groups: dict[str, xr.Dataset], attrs: dict[str, str], path: PathLike) -> None:
    header = {"format_version": FORMAT_VERSION, "package_version": version("bayes-splinedcs")}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=header | attrs), **groups})
    # Checksums make damage inside an array an error on loading, not a wrong forecast.
    encoding = {
        node.path: {
            name: {"fletcher32": True}
            for name, array in node.data_vars.items()
            if array.ndim and array.size and array.dtype.kind in "fiub"
        }
        for node in tree.subtree
    }
    with atomic_path(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def read_tree(path: PathLike) -> xr.DataTree:
    if not (path := Path(path).expanduser()).is_file():
        raise InputError(f"There is no fit file at {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
    except Exception as error:  # HDF5 reports damage through many exception types
        raise damaged(path) from error
    found = tree.attrs.get("format_version")
    if not isinstance(found, Integral) or int(found) < 1:
        raise damaged(path)
    if int(found) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {found}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade bayes_splinedcs to open it."
        )
    for node in tree.subtree:
        for variable in node.variables.values():
            variable.encoding.clear()
    return tree


def damaged(path: PathLike) -> InputError:
    return InputError(f"{path} is damaged, or is not a fit saved by bayes_splinedcs.")

"""One netCDF file of plain arrays and JSON text, with a format version and a digest."""

import json
from collections.abc import Mapping
from hashlib import sha256
from importlib.metadata import version
from io import BytesIO
from numbers import Integral
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from ..errors import InputError
from .group import Group, Groups
from .netcdf_groups import read_groups, write_group

FORMAT_VERSION = 3


def encoded(attrs: Mapping[str, str], groups: Groups) -> tuple[bytes, str]:
    """The contents of a file, and its digest."""
    header = {"format_version": FORMAT_VERSION, "package_version": version("bayes-splinedcs")}
    header["sha256"] = digest = digest_of({"": Group(attrs=header | dict(attrs)), **groups})
    # HDF5 crashes the process if the disk fills under it, so it writes to memory.
    with h5netcdf.File(memory := BytesIO(), "w") as file:
        file.attrs.update(header | dict(attrs))
        for name, group in groups.items():
            write_group(file, name, group)
    return memory.getvalue(), digest


def read(path: Path) -> tuple[Mapping[str, Any], dict[str, Group]]:
    """The attributes and the groups of a file of any version up to this one."""
    if not path.is_file():
        raise InputError(f"There is no fit file at {path}.")
    try:
        groups = read_groups(path)
    except Exception as error:  # HDF5 reports damage through many exception types
        raise damaged(path) from error
    attrs = groups[""].attrs
    if not isinstance(found := attrs.get("format_version"), Integral) or int(found) < 1:
        raise damaged(path)
    if int(found) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {found}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade bayes_splinedcs to open it."
        )
    stated = attrs.get("sha256")
    if (int(found) > 1 or stated) and stated != digest_of(groups, int(found)):
        raise damaged(path)
    del groups[""]
    return attrs, groups


def stated_digest(path: Path) -> str | None:
    """What the file says its digest is. One of version 1 has none."""
    with h5netcdf.File(path) as file:
        return file.attrs.get("sha256")


def digest_of(groups: Groups, format_version: int = FORMAT_VERSION) -> str:
    """Of every name, attribute and value, in a form that a passage through netCDF leaves alone."""
    digest = sha256()
    for path, group in sorted(groups.items()):
        attrs = {name: value for name, value in group.attrs.items() if name != "sha256"}
        digest.update(as_json([f"/{path}", sorted(attrs.items())]))
        for name, (dims, values) in sorted(group.variables.items()):
            digest.update(as_json([name, dims, values.shape]))
            if values.dtype == np.uint8 and format_version > 2:
                digest.update(values.ravel().data)
            elif values.dtype.kind == "f":  # NaN has many spellings
                digest.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
            elif values.dtype.kind in "iubM":
                whole = values.astype("M8[ns]") if values.dtype.kind == "M" else values
                for piece in np.array_split(whole.ravel(), 1 + whole.size // 100_000):
                    digest.update(piece.astype("<i8").data)
            else:
                digest.update(as_json(values.tolist()))
    return digest.hexdigest()


def as_json(value: Any) -> bytes:
    return json.dumps(value, default=lambda array: array.tolist()).encode()


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged, or is not a fit saved by bayes_splinedcs.")

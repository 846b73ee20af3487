"""The symbols in a batch's files and folders, read a few files at a time."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from os import PathLike as OsPath
from os.path import commonpath
from pathlib import Path
from typing import Any

from ..data import ReadOptions, VolumeData, read_universe
from ..data.files.folders import source_name, stem
from ..data.guessing.layout.file_symbols import names_of
from ..data.reading import each_apart
from ..data.scanning.all_tables import without_strays
from ..data.scanning.by_symbol import warn_of_strays
from ..errors import DataWarning, InputError
from ..files import PathLike

type Prepare = Callable[[VolumeData], VolumeData]


def list_files(sources: PathLike | Iterable[PathLike]) -> list[Path]:
    """Each file once. A folder stands for the data files within it, or is a dataset."""
    paths = []
    for source in [sources] if isinstance(sources, str | OsPath) else sources:
        if not isinstance(source, str | OsPath):
            raise InputError(f"A source is a file or a folder, not a {type(source).__name__}.")
        paths.append(path := Path(source).expanduser())
        try:
            path.stat()
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if not paths:
        raise InputError("Give at least one file or folder of data.")
    files, strays = without_strays(paths, ReadOptions())
    warn_of_strays(strays)
    return [Path(file.source) for file in files]


def each_symbol(
    files: list[Path], reading: Mapping[str, Any], prepare: Prepare | None, together: bool = False
) -> Iterator[tuple[str, Path, VolumeData | Exception]]:
    """Each symbol with its file, and its data or what is wrong with them.

    Read `together`, they are those of `read_universe`, and the file may be their folder.
    """
    origins: dict[str, Path] = {}
    for name, group in ({"": files} if together else _by_name(files)).items():
        file = _folder_of(group) if together and len(group) > 1 else group[0]
        for symbol, data in _universe(group, reading) if together else _read(group, name, reading):
            if isinstance(data, VolumeData):
                try:
                    if symbol in origins:
                        raise InputError(
                            f"{origins[symbol]} has this symbol too. Join the files, or rename one."
                        )
                    origins[symbol] = file
                    data = prepare(data) if prepare else data
                except Exception as error:
                    data = error
            yield symbol, file, data


def _folder_of(files: list[Path]) -> Path:
    return Path(commonpath([each.absolute() for each in files]))


def _universe(files: list[Path], reading: Mapping[str, Any]) -> list[tuple[str, Any]]:
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        universe = read_universe(files if len(files) > 1 else files[0], **reading)
    return [*universe.items(), *((s, InputError(why)) for s, why in universe.failed.items())]


def _by_name(files: list[Path]) -> dict[str, list[Path]]:
    """Files whose names differ only in their dates are read together."""
    groups = defaultdict(list)
    paths = [tuple(map(stem, file.absolute().parts)) for file in files]
    for name, file in zip(names_of(paths), files, strict=True):
        groups[name if len(files) > 1 else ""].append(file)
    return groups


def _read(
    files: list[Path], name: str, reading: Mapping[str, Any]
) -> Iterator[tuple[str, VolumeData | Exception]]:
    file = files[0]
    if len(files) > 1 and not name:
        name = _folder_of(files).name
    symbols = each_apart(files if len(files) > 1 else file, name, reading)
    try:
        while True:
            # The status table holds these warnings, which would otherwise flood the terminal.
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                found = next(symbols, None)
            if found is None:
                return
            yield found
    except Exception as error:  # one bad file must not stop the others
        yield name or source_name(file) or file.name, error

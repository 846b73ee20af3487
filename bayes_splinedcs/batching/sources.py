"""The symbols in a batch's files and folders, read one file at a time."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from os import PathLike as OsPath
from pathlib import Path
from typing import Any

from ..data import VolumeData, read_symbols
from ..data.files.folders import pieces_of, source_name
from ..errors import DataWarning, InputError
from ..files import PathLike

type Prepare = Callable[[VolumeData], VolumeData]


def list_files(sources: PathLike | Iterable[PathLike]) -> list[Path]:
    """Each file once. A folder stands for the data files directly inside it, or is a dataset."""
    files: dict[Path, Path] = {}
    for source in [sources] if isinstance(sources, str | OsPath) else sources:
        if not isinstance(source, str | OsPath):
            raise InputError(f"A source is a file or a folder, not a {type(source).__name__}.")
        path = Path(source).expanduser()
        try:
            path.stat()
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        found = map(Path, pieces_of(path))
        for file in found:
            files.setdefault(file.resolve(), file)
    if not files:
        raise InputError("Give at least one file or folder of data.")
    return list(files.values())


def each_symbol(
    files: Iterable[Path], reading: Mapping[str, Any], prepare: Prepare | None
) -> Iterator[tuple[str, Path, VolumeData | Exception]]:
    """Each symbol with its file, and its data or what is wrong with them."""
    origins: dict[str, Path] = {}
    for file in files:
        for symbol, data in _read_file(file, reading):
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


def _read_file(
    file: Path, reading: Mapping[str, Any]
) -> Iterator[tuple[str, VolumeData | Exception]]:
    symbols = read_symbols(file, **reading)
    try:
        while True:
            # The status table holds these warnings, which would otherwise flood the terminal.
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                found = next(symbols, None)
            if found is None:
                return
            yield found
    except Exception as error:  # one bad file must not stop the others
        yield source_name(file) or file.name, error

"""Tables that lie in a SQLite file, or in the parts of a Parquet dataset."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pandas as pd
import pyarrow as pa

from ...errors import unknown
from .tables import NotATable, Table, from_batches, from_frames

_TABLES = "SELECT name, type FROM sqlite_master WHERE name NOT LIKE 'sqlite!_%' ESCAPE '!'"


def sqlite_tables(path: Path, chosen: str | None, rows: int) -> Iterator[tuple[str, Table]]:
    """The table or view that is `chosen`, or else every table."""
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
        kinds = {name: kind for name, kind in database.execute(_TABLES) if kind != "index"}
        if chosen is not None and chosen not in kinds:
            raise unknown("table", chosen, kinds)
        names = [chosen] if chosen else [name for name, kind in kinds.items() if kind == "table"]
        if not names:
            raise NotATable("The SQLite database has no tables.")
        for name in names:
            quoted = name.replace('"', '""')
            cursor = database.execute(f'SELECT * FROM "{quoted}"')
            yield name, from_frames(_fetched(cursor, rows))


def _fetched(cursor: sqlite3.Cursor, rows: int) -> Iterator[pd.DataFrame]:
    columns = [column[0] for column in cursor.description]
    while batch := cursor.fetchmany(rows):
        yield pd.DataFrame(batch, columns=columns)


def parquet_dataset(folder: Path, rows: int) -> Table:
    from pyarrow import dataset

    files = sorted(
        str(path)
        for path in folder.rglob("*.parquet")
        if not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    )
    # Keys are read as text, so that the symbol 0005 keeps its zeros.
    folders = (part for file in files for part in Path(file).relative_to(folder).parts[:-1])
    keys = dict.fromkeys(part.partition("=")[0] for part in folders if "=" in part)
    schemas = pa.unify_schemas(
        [fragment.physical_schema for fragment in dataset.dataset(files).get_fragments()],
        promote_options="permissive",
    )
    key_fields = [pa.field(key, pa.string()) for key in keys if key not in schemas.names]
    parts = dataset.dataset(
        files,
        schema=pa.schema([*schemas, *key_fields], schemas.metadata),
        partitioning=dataset.partitioning(pa.schema(key_fields), flavor="hive"),
        partition_base_dir=str(folder),
    )
    return from_batches(parts.to_batches(batch_size=rows), rows, parts.count_rows())

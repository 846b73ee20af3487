"""One table of a source after it has been read: where it lay, and its rows or its fault."""

from dataclasses import dataclass, field

from ...errors import InputError
from .folders import File, stem
from .rows import SymbolRows


@dataclass
class ScannedTable:
    file: File
    inside: tuple[str, ...]  # its path in an archive, a workbook or a database
    symbols: dict[str | None, SymbolRows] = field(default_factory=dict)  # under None if unnamed
    error: InputError | None = None
    alone: bool = False  # no other table of its file is read, so the file's name stands for it

    @property
    def path(self) -> tuple[str, ...]:
        """The names from its outermost folder down to the table, without their endings."""
        names = self.file.path if self.alone else (*self.file.path, *self.inside)
        return tuple(map(stem, names))

    @property
    def title(self) -> str:
        """What messages call it."""
        return "/".join(self.inside or self.file.path[-1:])

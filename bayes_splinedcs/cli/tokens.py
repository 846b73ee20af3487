"""The service's token. It is never a flag, since other users of the machine can read those."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

from ..errors import InputError

VARIABLE = "SPLINEDCS_TOKEN"

TokenFile = Annotated[
    Path | None, Option(metavar="FILE", help=f"Holds the token, in place of {VARIABLE}.")
]


def read_token(path: Path | None) -> str | None:
    if path is None:
        return os.getenv(VARIABLE) or None
    try:
        return path.read_text(encoding="utf-8-sig").strip()
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read the token: {error}.") from None

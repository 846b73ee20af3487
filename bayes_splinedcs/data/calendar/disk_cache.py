"""Built calendars, kept on disk between runs of the command.

The library builds them anew, since a user's code may have changed a calendar before it asks.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from importlib.metadata import version

import numpy as np

from ...arrays import Ints
from ...errors import InputError
from ...files import atomic_path, cache_folder

_DIGEST_BYTES = 32
in_use = False


def schedule(title: str, build: Callable[[], Ints]) -> Ints:
    if not in_use:
        return build()
    import exchange_calendars

    with os.scandir(exchange_calendars.__path__[0]) as files:
        edited = max(file.stat().st_mtime_ns for file in files if file.name.endswith(".py"))
    key = f"{title} {version('exchange_calendars')} {version('tzdata')} {edited}".encode()
    path = cache_folder() / f"{sha256(key).hexdigest()}.calendar"
    with suppress(OSError):
        stored = path.read_bytes()
        if sha256(key + stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
            return np.frombuffer(stored, np.int64, offset=_DIGEST_BYTES).reshape(-1, 5)
    table = build()
    with suppress(InputError), atomic_path(path) as scratch:
        scratch.write_bytes(sha256(key + table.tobytes()).digest() + table.tobytes())
    return table

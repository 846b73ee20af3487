"""The commands that one command suggests next."""

import os
import shlex
from subprocess import list2cmdline


def command_line(*arguments: object) -> str:
    """As it must be typed, even where a path holds a space."""
    words = ["splinedcs", *map(str, arguments)]
    return list2cmdline(words) if os.name == "nt" else shlex.join(words)

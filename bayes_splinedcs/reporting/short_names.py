"""Labels for long ids, which keep the parts in which the ids differ."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

_LONGEST = 20  # letters, unless the ids differ in more
_MOST_LETTERS = 26
_PART = re.compile(r"[^\W_]{1,10}|.", re.DOTALL)  # a word, a number or a mark between them


def short_names(ids: Sequence[str]) -> list[str]:
    """No two are the same. A short id stays as it is."""
    split = [tuple(_PART.findall(name)) for name in ids]
    next_parts = defaultdict(set)
    for parts in split:
        for n in range(len(parts) + 1):
            next_parts[parts[:n]].add(parts[n : n + 1])
    labels = []
    for name, parts in zip(ids, split, strict=True):
        forks = [n for n in range(len(parts)) if len(next_parts[parts[:n]]) > 1]
        labels.append(name if len(name) <= _LONGEST else _shortened(parts, forks))
    counts = Counter(labels)
    return [
        f"{label} ({row})" if counts[label] > 1 else label for row, label in enumerate(labels, 1)
    ]


def _shortened(parts: Sequence[str], forks: Sequence[int]) -> str:
    """The parts at which other ids go another way, and as many around the last as fit."""
    last = forks[-1] if forks else len(parts) - 1
    kept = {last}
    for n in reversed(forks):
        if len(_joined(parts, kept | {n})) <= _MOST_LETTERS:
            kept.add(n)
    for neighbours in (range(last + 1, len(parts)), range(last - 1, -1, -1)):
        for n in neighbours:
            if len(_joined(parts, kept | {n})) > _LONGEST:
                break
            kept.add(n)
    return _joined(parts, kept)


def _joined(parts: Sequence[str], kept: set[int]) -> str:
    return re.sub("…+", "…", "".join(part if n in kept else "…" for n, part in enumerate(parts)))

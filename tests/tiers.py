"""How a parametrised test is shared between `make test` and `make test-full`."""

import pytest


def sweep(cases, *, quick):
    """All of `cases`, for `parametrize`. Those that are not listed in `quick` are marked slow."""
    cases = list(cases)
    unknown = [case for case in quick if case not in cases]
    assert not unknown, f"{unknown} are not among the cases."
    return [case if case in quick else _slow(case) for case in cases]


def _slow(case):
    arguments = case if isinstance(case, tuple) else (case,)
    return pytest.param(*arguments, marks=pytest.mark.slow)

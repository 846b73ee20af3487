"""Marks for tests whose data or orders are awkward on purpose, and so bring a known warning.

Each also matches where a universe passes the warning on under a symbol's name.
"""

import pytest


def ignore(message):
    return pytest.mark.filterwarnings(f"ignore:.*{message}:bayes_splinedcs.DataWarning")


gaps_today = ignore("bins so far of .* are missing")
over_the_cap = ignore("It does not fit under its cap")
planned_for_a_new_day = ignore("the rest is planned for a new day")

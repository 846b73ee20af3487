"""What the recursion takes. Both engines read exactly these arrays.

For a bin in slot s (its place in the day, or in the week), the log scale is

    lambda = BASE[s] + LEVEL[s] U + drift + sum_j LOAD[j, s] eta_j + event + regressors + shape

where U is the running sum of scores. The level is kappa_mu U and the dynamic knots are
gamma + kappa* U, so LEVEL holds both, and a step costs the same for any number of knots.

Four trackers, each an AR(1) in a score of its own, move the error's law. A slow and a fast one sum
to the widening, the log of a factor that stretches log volume about its mode. Two more sum to a
shift in the logit of a zero.
"""

from typing import NamedTuple

from ..arrays import Tensor

# The score of a bin with no trades.
LOWEST = 0  # -nu xi, as in the papers
NEUTRAL = 1  # none: a constant zero probability says nothing about the scale
MOVING = 2  # that of a zero probability whose logit is linear in lambda


class Form(NamedTuple):
    """The structure of a recursion: all that compiled code is specialised on."""

    parent: int
    zeros: int
    n_ar: int
    order: int  # the longest; shorter components are padded with zeros
    n_memories: int
    n_events: int
    n_regressors: int
    drift: bool
    asymmetry: bool
    overnight: bool  # whether anything happens to the state between days
    widens: bool  # whether the dispersion has its trackers; the zeros have theirs if MOVING
    n_positions: int = 0  # length of each memory; compiled code reads it off the data instead


class Coefficients(NamedTuple):
    """Parameters in the shape that a step uses. NumPy versions may lead with a draw axis."""

    table: Tensor  # (slots, columns)
    ar: Tensor  # (components, PHI + order)
    memory: Tensor  # (memories, 2)
    effects: Tensor  # (events + regressors,)
    scalars: Tensor


class Series(NamedTuple):
    """What is known of each bin apart from its volume."""

    slot: Tensor
    position: Tensor
    first: Tensor  # 1 if it opens a day
    fall: Tensor  # minus the sign of its return
    covariates: Tensor  # (bins, events + regressors)


# Columns of the table. From GAIN on: each component's gain, each memory's, each component's load.
BASE, LEVEL, NU, LOG_NORM, ZERO_LOGIT, GAIN = range(6)
# Columns of `ar` and of `memory`.
ASYMMETRY, OVERNIGHT, PHI = range(3)
DECAY, REACH = range(2)
# The trackers, slow before fast.
WIDTH, ZERO_SHIFT, N_TRACKERS = 0, 2, 4
# Entries of `scalars`. From MODE on, they are there only if the form has trackers.
XI, ZETA, ZERO_SLOPE, BETA, KAPPA_BETA, PHI_EVENT, MODE, TRACKER_DECAY = range(8)
TRACKER_GAIN = TRACKER_DECAY + N_TRACKERS
# Entries of the state. From ETA on: each component's lags, the memories, and today's scores,
# which join the memories overnight.
SCORE_SUM, EVENT, DRIFT, SLOPE, TRACKER = range(5)
ETA = TRACKER + N_TRACKERS

# The score of the widening levels off here, a little past that of three standard deviations, so
# that one bad print cannot blow up the intervals.
WIDTH_SCORE_CAP = 10.0


def state_names(form: Form) -> list[str]:
    trackers = [f"{what} {speed}" for what in ("width", "zero") for speed in ("slow", "fast")]
    lags = [f"ar {j + 1} lag {lag}" for j in range(form.n_ar) for lag in range(form.order)]
    memories = [
        f"{part} {m + 1} bin {position}"
        for part in ("memory", "today")
        for m in range(form.n_memories)
        for position in range(form.n_positions)
    ]
    return ["score sum", "event", "drift", "slope", *trackers, *lags, *memories]

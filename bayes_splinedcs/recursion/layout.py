"""What the recursion takes. Both engines read exactly these arrays.

For a bin in slot s (its place in the day, or in the week), the log scale is

    lambda = BASE[s] + LEVEL[s] U + drift + sum_j LOAD[j, s] eta_j + event + regressors + shape

where U is the running sum of scores. The level is kappa_mu U and the dynamic knots are
gamma + kappa* U, so LEVEL holds both, and a step costs the same for any number of knots.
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
# Entries of `scalars`.
XI, ZETA, ZERO_SLOPE, BETA, KAPPA_BETA, PHI_EVENT = range(6)
# Entries of the state. From ETA on: each component's lags, the memories, and today's scores,
# which join the memories overnight.
SCORE_SUM, EVENT, DRIFT, SLOPE, ETA = range(5)


def state_size(form: Form) -> int:
    return ETA + form.n_ar * form.order + 2 * form.n_memories * form.n_positions
